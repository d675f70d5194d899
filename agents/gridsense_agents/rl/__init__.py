"""Learned policies. Only `torch_policy` and `sb3_player` import torch."""

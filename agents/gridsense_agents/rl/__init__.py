"""Learned policies. Only `torch_policy` imports torch; `sb3_agent` does so on first use."""

"""The network: feeders, power flow, and the theory of the paper."""

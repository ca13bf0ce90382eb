"""The steam network with a faulty meter to find: F5 reads 20 % high, in simulated readings.

The plant is that of `steam_network`, which is the one to copy and edit. The sample data is
simulated: it is that plant's, with the reading of F5 multiplied by 1.2.
"""

from dr_opt_models.steam_network import plant

__all__ = ["plant"]

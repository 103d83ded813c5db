"""Ask and tell: runs whose simulations are made elsewhere. It knows no particular sampler."""

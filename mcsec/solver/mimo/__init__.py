"""The MIMO wiretap channel, whose receiver has several antennas and whose channels are exact.

With A the sum of h h^H over the receiver's rows and B that over the eavesdropper's, the secrecy
capacity is (Khisti and Wornell, 2010; Oggier and Hassibi, 2011)

    C = max  log det(I + A Q) - log det(I + B Q)      over Q >= 0 with tr Q <= 1

The rows here include sqrt(P), and rates are in nats. A covariance is held as its *streams*: the
vectors w whose w w^H add up to Q. The problem isn't concave, but a local method is enough, since
each answer comes with a bound that proves it. To follow one solve, read:

    capacity      reduces the channels to their span, and cuts the draws into batches
    start         takes the GSVD's streams as the first guess
    iteration     improves them by `newton`'s steps, until `certificate`'s bound meets their rate
    derivatives   differentiates the optimum

`whitening` is the arithmetic that all of them use, and `rate` scores any given covariance.
"""

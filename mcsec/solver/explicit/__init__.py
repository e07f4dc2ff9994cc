"""The explicit optimum against one eavesdropper that has one antenna.

It follows Jiangyuan Li and Athina P. Petropulu, "Explicit Solution of Worst-Case Secrecy Rate for
MISO Wiretap Channels with Spherical Uncertainty". In this package, "the paper" and equation numbers
refer to that. Its problem (16) is to maximise over unit beams u

    log2(1 + P X²) - log2(1 + P Y²),    X = |u^H h_R| - eps_R,    Y = |u^H h_E| + eps_E

where X and Y are the worst-case amplitudes at the receiver and at the eavesdropper. The code takes
noise_std = 1 / sqrt(P) in place of the power. Read the modules in this order:

    geometry     reduces the channels to three lengths, and the beam to one number, its tilt
    sextic       builds the polynomial whose root is the best tilt, and finds that one root
    companion    finds all six roots, as the paper does
    beams        gives the tilt and the rate of each design, optimal or not
    search       finds the same rates independently, for the audit
    paper        holds the equations as printed, for `mcsec.explain`

docs/mathematics.md says where and why we depart from the printed formulas.
"""

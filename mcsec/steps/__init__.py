"""The four steps of a draw, and what passes between them.

    source    draws            ->  links           named arrays, of which h_r and h_e are two
    scheme    links, cell      ->  transmission    beam, signal power, noise, perhaps new channels
    judge     transmission     ->  rates           of the receiver, the eavesdropper, and secrecy
    tally     named quantities ->  sums and bins   the secrecy rate is one of them

`cell` describes one point of a study, `arrays` has the types that travel along the arrows, and
`interfaces` says what a source, a scheme, a judge and a quantity must each provide.
"""

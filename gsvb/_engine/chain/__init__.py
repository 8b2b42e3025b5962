"""The Markov chain over models, where a model is a set of groups.

`tuning` chooses a pool of groups, `explanations` the exchanges among them, and `tailoring` a
proposal for each whose likelihood is far from quadratic. `chain` sets up the kernel, which is
`rounds`. A round draws the `coefficients`, takes `steps` that change one group, tries the `jumps`
that change several and the `births` of the tailored ones, and draws the `scales`.

Two drivers run it: `averaging` briefly, for a fit, and `gsvb._sampler` at length.
"""

"""The search behind the efforts. `docs/method.md` says what it computes, and why.

What a decoder is: `efforts`, `spec`, `policy` and `judge`, with `section` for their file.

Once for each problem: `heralds` and `parts` make its graph, `features` and `draws` the weights on
it, and `layout`, `noise` and `workspace` the tables of `kernels.tables`. `pilot` tries it out.

A shot then passes, in this order, through:

1. `engine`, and `blocks` if the problem falls apart. `searcher` and `runner` call the kernels.
2. `kernels.settling`, the local search: `flags`, `prices`, `local`, `walks`. Most shots end here.
3. `kernels.scheduling`, the legs: `odds`, `priors`, `propagation`, and `completion` at their end.
4. `kernels.classes`, which keeps each class's best by `merging`, `moves` and `cost`.
5. `kernels.review`, the walks again and the exhaustive search of `light`.
6. `kernels.judging`, which asks for another leg, or for `kernels.answers`.
7. `flagged` if its own priors call for it, and `beliefs` or `gaps` if the caller does.
"""

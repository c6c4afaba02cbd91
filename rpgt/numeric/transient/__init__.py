"""A diagram at given times. Each route takes a `problem.Problem` and gives its `Curves`.

exponential times, or fixed ones at known instants    `products`, checked by `backward_products`
any other laws                                        `renewal`, forward checked by backward
and where it is sound                                 `inversion` of the Laplace transform
"""

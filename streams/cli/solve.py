"""Run the batch solvers over a whole recording, so that each slot is judged by what came after it too. Writes the
same outputs as replay into DIR, which must be new."""

import argparse
import logging

from streams.cli import options
from streams.errors import UserError


def arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_files(parser)
    options.add_out(parser)
    help = "such as central or in-network; repeat it for sites of other kinds (default: the best of each kind)"
    parser.add_argument("--method", action="append", default=[], help=help)
    help = "how much to solve at once: a duration such as 2d, a number of slots, or forever (default: by kind and size)"
    parser.add_argument("--window", help=help)


def run(args: argparse.Namespace) -> int:
    from streams.core.summary import summary
    from streams.inputs.config import load_config
    from streams.runtimes.solve.run import Solve

    solve = Solve(load_config(args.config), args.out, args.method, args.window)
    solve.run(args.files, options.hints(args))
    print(*summary(solve.sites, solve.tally), *solve.report(), sep="\n")
    print(f"Wrote {args.out}. To look at it: tomostream view {args.out}")
    for name, model in solve.models.items():
        for span in model.unconverged:
            logging.warning("%s: %s did not converge for %s; its last iterate was written", name, model.method, span)
        if model.failures:
            raise UserError(f"an internal error hit {name}; the outputs have a site_failure alert")
    return 0

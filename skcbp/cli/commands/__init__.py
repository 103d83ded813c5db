"""The subcommands, each in a module of its name that `skcbp.cli.arguments.COMMANDS` lists.

A module has a ``SUMMARY``, ``add_arguments(parser)`` and ``run(options) -> Results``. It reads and
fits; `skcbp.cli.main` checks the outputs before that, and renders them after. Whatever needs NumPy
is imported inside ``run``, since ``--help`` loads every module here.
"""

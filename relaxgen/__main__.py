"""The entry point of the `relaxgen` command, and of `python -m relaxgen`."""

import gc


def run() -> None:
    # Imports make no garbage, and looking for it takes a tenth of a small run.
    gc.disable()
    from relaxgen.cli.main import main

    gc.freeze()
    gc.enable()
    main(prog_name="relaxgen")


if __name__ == "__main__":
    run()

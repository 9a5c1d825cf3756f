"""Run the command line as ``python -m tvecm_bayes``."""

from tvecm_bayes.cli import app

if __name__ == "__main__":
    app(prog_name="tvecm")

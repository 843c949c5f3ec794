"""The jobs' messages name the command line. These name the arguments of the functions."""

import re

_SENTENCES = {
    "Continue with --resume and a higher limit": "Raise it",
    "`nekboost run` converges from that field": "`solve` converges from that state",
    "`nekboost branch --eig`": "`branch` with eig=True",
    "The case's time step may be too long there, or": "The step may be unstable there, or",
    "Lower its time step": "See that the step is smooth there",
}


def in_python_terms(message: str) -> str:
    for sentence, own in _SENTENCES.items():
        message = message.replace(sentence, own)
    return re.sub(r"--([a-z][a-z-]*)", lambda flag: flag[1].replace("-", "_"), message)

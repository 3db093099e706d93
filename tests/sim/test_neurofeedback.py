import numpy as np

from neurotide.pipeline import load
from sim import scenarios
from streamer.engine.core import Engine
from streamer.sink import Sink


class Screen(Sink):
    def __init__(self, subject):
        self.subject, self.values = subject, []

    def write(self, name, result, stamp):
        if name == "feedback":
            self.values += list(result.values["value"])
            if self.subject:
                self.subject.respond(name, result)


def session(seed, sees):
    subject = scenarios.make("neurofeedback", seed)
    screen = Screen(subject if sees else None)
    engine = Engine(load(subject.pipeline)[:1], subject.description("subject"), [screen])
    for piece in subject.pieces(25, 50):
        engine.feed(piece)
    return np.array(screen.values)


def test_the_subject_raises_alpha_when_it_sees_the_reward():
    seeing, blind = session(7, sees=True), session(7, sees=False)
    np.testing.assert_array_equal(seeing[:750], blind[:750])
    assert seeing[-500:].mean() > 1.25 * blind[-500:].mean()

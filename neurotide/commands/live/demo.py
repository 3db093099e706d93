"""`neurotide demo`."""

from typing import Annotated

from typer import Option

from neurotide.commands.options import Duration, Publish, Record, Results, ScenarioName, Seed
from neurotide.console import check_positive
from streamer.errors import NeurotideError


def demo(
    scenario: ScenarioName = "bands",
    headless: Annotated[bool, Option("--headless", help="Show results in the terminal.")] = False,
    duration: Duration = None,
    seed: Seed = 0,
    publish: Publish = None,
    record: Record = None,
    output: Results = None,
) -> None:
    """See it work: a simulator, a pipeline and the viewer, with nothing to set up."""
    check_positive(duration=duration)
    from neurotide.pipeline import load
    from neurotide.runs.live import Sender, Session
    from sim import scenarios
    from sinks.zeromq.address import ANY_FREE_PORT, DEFAULT_ADDRESS
    from sinks.zeromq.publisher import Publisher

    steps = load(scenarios.kind(scenario).pipeline)
    sender = Sender.simulated(scenario, steps, duration, seed, "demo")
    try:
        publisher = Publisher(publish or DEFAULT_ADDRESS)
    except NeurotideError:
        if publish:
            raise
        publisher = Publisher(ANY_FREE_PORT)
    has_feedback = any(step.use == "feedback" for step in steps)
    session = Session(
        steps=steps,
        publisher=publisher,
        record=record,
        output=output,
        window=not headless,
        terminal=headless,
        ends_with_window=True,
        display=["--windowed"] if has_feedback and not headless else None,
    )
    session.run(sender)

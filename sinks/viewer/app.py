"""Starting the viewer."""


def show(address: str) -> None:
    raise NotImplementedError

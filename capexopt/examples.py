"""The scenario files that ship with capexopt."""

from pathlib import Path

from capexopt.errors import ScenarioError, suggest


def models_folder() -> Path:
    """A wheel carries models/ inside the package; a checkout has it beside the package."""
    package = Path(__file__).parent
    return package / "models" if (package / "models").is_dir() else package.parent / "models"


def example_names() -> list[str]:
    return sorted(path.stem for path in models_folder().glob("*.toml"))


def example(name: str) -> str:
    if (key := name.casefold().removesuffix(".toml")) not in example_names():
        raise ScenarioError(f"there is no example {name!r}. {suggest(key, example_names())}")
    return (models_folder() / f"{key}.toml").read_text(encoding="utf-8")

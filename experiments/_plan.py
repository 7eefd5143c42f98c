"""A study file's analyses: all checked, then each run."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from syndemic import InputError, SolveError
from syndemic._toolkit import listed, unknown_name
from syndemic._toolkit.figures import keeping_styles
from syndemic._toolkit.studies import cpu_for, speaking_of, using_cpu

from ._report.report import Report, collecting_warnings
from ._sections import section_for, table_names
from ._sections._section import Section
from ._study.schema import FORMAT_VERSION, Header, validated
from ._study.study import Study


@dataclass
class Plan:
    path: Path
    header: Header
    sections: Mapping[str, Section]
    """In the order in which they run."""
    study: Study

    @classmethod
    def checked(cls, path: Path, contents: Mapping[str, Any], options: Mapping[str, Any]) -> "Plan":
        with blaming(path.name):
            known = table_names()
            for key in contents:
                if key not in known and key not in Header.model_fields:
                    keys = [*Header.model_fields, *known, "places"]
                    raise unknown_name("key or table", key, keys)
            header = validated(Header, {k: v for k, v in contents.items() if k not in known})
            if header.format > FORMAT_VERSION:
                raise InputError(f"It has format {header.format}, which needs a newer syndemic.")
            found = {k: validated(section_for(k), v, k) for k, v in contents.items() if k in known}
            if not found:
                raise InputError(f"No analysis is asked for. Add a table: {listed(known, 30)}.")
            cpu = cpu_for({"device": "cpu", **header.options, **options}["device"])
            with using_cpu(cpu):
                study = Study.of(header, path.parent, list(found), options)
        sections = dict(sorted(found.items(), key=lambda pair: (pair[1].order, pair[0])))
        for name, section in sections.items():
            with blaming(f"{path.name}, [{name}]"), collecting_warnings(), using_cpu(cpu):
                section.check(study)
        return cls(path, header, sections, study)

    @property
    def title(self) -> str:
        return self.header.title or f"A study of {self.study.model.name}"

    @property
    def settings(self) -> dict[str, Any]:
        chosen = {"scenario": self.header.scenario, "variant": self.header.variant}
        study, chosen = self.study, {key: value for key, value in chosen.items() if value}
        return {"seed": study.seed, **study.options, **study.counting, **chosen}

    @keeping_styles()
    def run(self, text: str, store: Path | None, announce: Callable[[str], None]) -> Report:
        self.study.stores, chapters, cpu = store, [], cpu_for(self.study.device)
        for name, section in self.sections.items():
            announce(f"Running [{name}]")
            with (
                blaming(f"{self.path.name}, [{name}]"),
                collecting_warnings() as notes,
                using_cpu(cpu),
                speaking_of(self.study.model),
            ):
                chapter = section.run(self.study)
            chapter.notes = list(dict.fromkeys([*chapter.notes, *notes]))
            chapters.append(chapter)
        values = ", with the fitted values" if "fit" in self.sections else ""
        return Report(
            self.title, self.study.model, chapters, self.settings, text, whose_values=values
        )


@contextlib.contextmanager
def blaming(place: str) -> Iterator[None]:
    try:
        yield
    except (InputError, SolveError) as error:
        kind = InputError if isinstance(error, InputError) else SolveError
        raise kind(f"{place}: {error}") from error

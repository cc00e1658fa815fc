"""The finished trials of a campaign, each saved at once."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

from cpsfalsify.comparison.trial import Key, Trial
from cpsfalsify.errors import InputError
from cpsfalsify.files.database import Database

FILE = "campaign.sqlite"
FORMAT = 1


class TrialStore(Database):
    def __init__(self, folder: Path, fingerprints: Mapping[str, str]) -> None:
        """A campaign may grow by problems, optimizers and seeds, but what it has run must not change."""
        super().__init__(folder / FILE, FORMAT, "CREATE TABLE IF NOT EXISTS trials (trial TEXT NOT NULL)")
        stored = self.facts()
        for name, fingerprint in fingerprints.items():
            if stored.get(name, fingerprint) != fingerprint:
                self.close()
                raise InputError(
                    f"{folder}: {name} differs from the campaign stored here; choose another --out"
                )
        self.set_facts(fingerprints)

    def trials(self) -> dict[Key, Trial]:
        stored = [Trial(**json.loads(text)) for (text,) in self.execute("SELECT trial FROM trials")]
        return {trial.key: trial for trial in stored}

    def add(self, trial: Trial) -> None:
        self.execute("INSERT INTO trials VALUES (?)", json.dumps(asdict(trial)))

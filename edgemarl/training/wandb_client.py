"""The script that talks to wandb for `tracking.Tracker`.

It reads one call a line, as a JSON list, and answers each with a line: null, or what went wrong.
"""

import contextlib
import json
import os
import signal
import sys
from pathlib import Path
from typing import Any

import wandb


class Client:
    """Logs one run after another."""

    run: wandb.Run

    def start(self, name: str, config: dict[str, Any], kind: str, group: str | None, given: dict[str, str]) -> None:
        """Open a run. `given` has the environment variables that say which run it is, if any do."""
        if given:
            wandb.teardown()  # wandb reads the environment when it is set up.
            os.environ.update(given)
        # This process does none of the work, so its output, its command and its machine's load say nothing of it.
        # wandb may drop a setting that starts with x_ in any release.
        unwanted = {"x_disable_meta", "x_disable_stats", "x_disable_machine_info"} & wandb.Settings.model_fields.keys()
        disabled: dict[str, Any] = dict.fromkeys(unwanted, True)
        settings = wandb.Settings(console="off", quiet=True, finish_timeout_raises=True, **disabled)
        project = wandb.setup().settings.project or "edgemarl"
        self.run = wandb.init(
            project=project,
            name=name,
            config=config,
            group=group,
            job_type=kind,
            reinit="create_new",
            settings=settings,
        )
        self.run.define_metric("train/*", step_metric="train/steps")

    def curve(self, points: list[dict[str, float]]) -> None:
        """Extend the learning curve."""
        for point in points:
            self.run.log({f"train/{name}": value for name, value in point.items()})

    def table(self, name: str, columns: list[Any], rows: list[Any]) -> None:
        """Log a table."""
        self.run.log({name: wandb.Table(columns=columns, data=rows)})

    def files(self, kind: str, paths: list[str]) -> None:
        """Log files and folders as one artifact of the given type."""
        artifact = wandb.Artifact(f"{kind}-{self.run.id}", type=kind)
        for path in map(Path, paths):
            (artifact.add_dir if path.is_dir() else artifact.add_file)(str(path), path.name)
        if paths:
            self.run.log_artifact(artifact)

    def finish(self, summary: dict[str, Any], receipt: str | None = None) -> None:
        """Close the run, and then make the file `receipt` to show that wandb has taken all of it."""
        self.run.summary.update(summary)
        self.run.finish()
        if receipt is not None and not self.run.disabled:
            Path(receipt).touch()
        del self.run

    def abandon(self) -> None:
        """Close any open run as failed."""
        with contextlib.suppress(Exception):
            vars(self).pop("run").finish(exit_code=1)


def main() -> None:
    """Answer calls until standard input closes. After a fault, the rest of that run is skipped."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides when to stop.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    client = Client()
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        fault = None
        try:
            if name == "start" or hasattr(client, "run"):
                getattr(client, name)(*arguments)
        except Exception as error:
            fault = f"{type(error).__name__}: {error}"
            client.abandon()
        print(json.dumps(fault), file=answers, flush=True)
    client.abandon()


if __name__ == "__main__":
    main()

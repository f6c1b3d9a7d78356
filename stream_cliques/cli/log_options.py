"""From a command's arguments to the plan by which it reads."""

import argparse
from dataclasses import fields
from typing import Any

from stream_cliques.read.plan import ReadPlan


def read_options(args: argparse.Namespace) -> ReadPlan:
    return ReadPlan(**given_for_reading(args))


def given_for_reading(args: argparse.Namespace) -> dict[str, Any]:
    given = {field.name: getattr(args, field.name, None) for field in fields(ReadPlan)}
    if given["bad_rows_file"] and not given["bad_rows"]:
        given["bad_rows"] = "skip"
    return {name: value for name, value in given.items() if value is not None}


def follow_record(args: argparse.Namespace, configured: set[str]) -> None:
    """A record's own plan overrules the reading keys of a --config file, but not the command line."""
    from stream_cliques.logs.record_files import recorded_plan, with_recorded_plan

    source = getattr(args, "logs", None) or getattr(args, "source", None)
    if recorded_plan(source) is None:
        return
    for name in configured & {field.name for field in fields(ReadPlan)} - {"engine", "bad_rows"}:
        setattr(args, name, None)
    if "by" in configured:
        args.by = "site"
    vars(args).update(with_recorded_plan(source, given_for_reading(args)))

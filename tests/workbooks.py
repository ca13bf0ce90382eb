"""Workbooks in memory, from text or from the bundled templates."""

import csv

import dr_opt as dr
from dr_opt._cli.bundled import templates
from dr_opt._files.site.templates import read_template


def sheets(**texts):
    return {
        title: list(csv.reader(line.strip() for line in text.strip().splitlines()))
        for title, text in texts.items()
    }


def read(**texts):
    return dr.read_flowsheet(sheets(**texts))


def solved(**texts):
    return dr.reconcile(*read(**texts))


def template(name):
    return read_template(templates()[name])

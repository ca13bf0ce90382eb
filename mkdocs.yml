# The manual as a site: `mkdocs serve` shows it, and `mkdocs build` writes it to build/site.
site_name: dr_opt
site_description: Data reconciliation for process plants
site_dir: build/site
strict: true
use_directory_urls: false

nav:
  - Overview: index.md
  - First steps:
      - first-balance.md
      - workbook.md
      - workbench.md
      - idaes.md
  - How to:
      - Describe a plant: plant.md
      - Use steam tables: steam.md
      - Read and write files: files.md
      - Cope with real readings: real-readings.md
      - Reconcile at steady state: steady-state.md
      - Find faults: faults.md
      - Follow a plant in time: estimators.md
      - Learn the noise levels: tuning.md
      - Choose a horizon: horizons.md
      - Fit parameters: fitting.md
      - Close a loop: control.md
      - Make reports and plots: reports.md
      - Use the command line: command-line.md
      - Run live, or on many cores: live.md
  - Methods:
      - methods.md
      - solvers.md
      - benchmarks.md
      - calibration.md
      - Published studies: studies.md
      - architecture.md
  - Reference:
      - api/index.md
      - api/plants.md
      - api/steady-state.md
      - api/faults.md
      - api/estimators.md
      - api/tuning.md
      - api/fitting.md
      - api/control.md
      - api/files.md
      - api/bundled.md
      - api/commands.md
      - reference.md
      - checkpoints.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # The reader's own fonts: the site fetches nothing.
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: blue grey
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey
  features:
    - navigation.footer
    - navigation.indexes
    - navigation.tabs
    - search.highlight

extra_css: [_site/style.css]
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/_site/commands.py]

markdown_extensions:
  - attr_list
  - tables
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - meta
  - search:
      separator: '[\s\-,:!=\[\]()"`/]+|\.(?!\d)'
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options:
              returns_multiple_items: false
            docstring_section_style: list
            filters: ["!^_", "^__getitem__$"]
            inherited_members: true
            line_length: 88
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

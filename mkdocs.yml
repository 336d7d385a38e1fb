site_name: wattsweep
strict: true
use_directory_urls: false  # so that the site opens from a folder
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  reference/generate.py
  __pycache__/
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from another host
markdown_extensions: [pymdownx.superfences, {toc: {permalink: true}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [envs, agents, mlflow, platform]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            filters: ["!^_"]
            preload_modules: [wattsweep_envs, wattsweep_agents]

nav:
  - Start:
      - index.md
      - setup.md
      - your-own-data.md
  - How to:
      - Search and compare:
          - sweeps.md
          - studies.md
          - results.md
          - clusters.md
      - Program:
          - python.md
          - extending.md
      - Plan a site:
          - sizing.md
          - markets.md
          - farm-design.md
      - Run a battery:
          - export.md
          - installing.md
          - home-assistant.md
  - Concepts:
      - scenarios.md
      - series.md
      - tariffs.md
      - scores.md
      - Agents:
          - agents.md
          - agents/planners.md
          - agents/peaks.md
          - agents/tabular.md
          - agents/direct.md
          - agents/deep.md
          - agents/rllib.md
      - Published problems:
          - presets/dairy.md
          - presets/community.md
          - presets/residential.md
          - presets/microgrid.md
      - benchmarks.md
      - architecture.md
  - Reference:
      - reference/commands.md
      - reference/scenario.md
      - reference/sweep.md
      - reference/agents.md
      - reference/drive.md
      - reference/farm.md
      - reference/python.md
      - glossary.md

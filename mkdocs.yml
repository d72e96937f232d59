site_name: vision-gm
use_directory_urls: false
theme:
  name: readthedocs
exclude_docs: pictures/*.py
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false, warn_missing_types: false, warnings: false }
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            merge_init_into_class: true
            members_order: source
            filters: ["!^_", "^__call__$", "!^as_warp$"]
nav:
  - index.md
  - install.md
  - How to:
      - retina.md
      - series.md
      - study.md
      - review.md
      - napari.md
      - videos.md
      - transforms.md
      - batch.md
      - characters.md
      - matching.md
  - How it works:
      - retina-method.md
      - characters-method.md
      - stages.md
  - Reference:
      - api.md
      - outputs.md
      - formats.md
      - formats-graphs.md
      - stored-files.md
      - data.md
      - references.md
  - Benchmarks:
      - benchmarks-retina.md
      - benchmarks-hard-pairs.md
      - benchmarks-visits.md
      - benchmarks-videos.md
      - benchmarks-characters.md
      - benchmarks-solvers.md
      - benchmarks-speed.md
  - For developers:
      - development.md
      - rules.md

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
  - Tutorials:
      - tutorials/pair.md
      - tutorials/montage.md
      - tutorials/study.md
      - tutorials/video.md
      - tutorials/folder.md
      - tutorials/classifier.md
      - tutorials/experiment.md
      - tutorials/audit.md
      - tutorials/stage.md
  - Reference:
      - reference/registration.md
      - reference/transforms.md
      - reference/series.md
      - reference/videos.md
      - reference/study.md
      - reference/review.md
      - reference/batch.md
      - reference/napari.md
      - reference/characters.md
      - reference/experiments.md
      - reference/matching.md
      - reference/stages.md
      - reference/api.md
      - reference/outputs.md
      - reference/formats.md
      - reference/formats-graphs.md
      - reference/stored-files.md
  - Methods:
      - methods/retina.md
      - methods/characters.md
      - references.md
  - Benchmarks:
      - benchmarks/retina.md
      - benchmarks/hard-pairs.md
      - benchmarks/visits.md
      - benchmarks/videos.md
      - benchmarks/characters.md
      - benchmarks/solvers.md
      - benchmarks/speed.md
      - data.md
  - For developers:
      - development.md
      - rules.md

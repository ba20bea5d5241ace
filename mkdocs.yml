site_name: mrf-sktime
theme: readthedocs
nav:
  - Choosing an estimator: index.md
  - From a file to a plan: plan.md
  - Reading files: files.md
  - The method: method.md
  - Input, limits and errors: input.md
  - Young and changing seasons: seasons.md
  - Calendars and time axes: calendar.md
  - Weather, prices and closures: drivers.md
  - Your own regressor: regressors.md
  - Selection and evaluation: evaluation.md
  - A study from start to end: study.md
  - Many series: many-series.md
  - Series that come and go: assortment.md
  - A nightly job: nightly.md
  - In a larger program: serving.md
  - Coming from R: from-r.md
  - Benchmarks:
      - Overview and method: benchmarks.md
      - Accuracy: benchmarks/accuracy.md
      - Beside Chronos: benchmarks/chronos.md
      - Seasons that were seen once: benchmarks/seasons.md
      - Holidays and drivers: benchmarks/calendars-and-drivers.md
      - Related series and new items: benchmarks/panels.md
      - A nightly job: benchmarks/operations.md
      - Totals and hierarchies: benchmarks/totals.md
      - Regressors, searches and components: benchmarks/regressors-and-searches.md
      - Speed on one series: benchmarks/speed.md
      - Speed on many series: benchmarks/many-series.md
  - Training the mixer: training.md
  - API reference: api.md
  - Architecture: architecture.md
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false, warnings: false }
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            filters: ["!^_", "!_$", "!^get_test_params$", "!^reset$"]

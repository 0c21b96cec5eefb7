# The quick checks of .ci/run, with the tools of the lint extra: pip install -e ".[lint]"
repos:
  - repo: local
    hooks:
      - id: ruff
        name: ruff
        entry: ruff check --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types: [python]
      - id: mypy
        name: mypy
        entry: mypy skmtest
        language: system
        files: ^skmtest/
        pass_filenames: false
      - id: import-linter
        name: import-linter
        entry: lint-imports
        language: system
        files: ^(skmtest/|\.importlinter$)
        pass_filenames: false
      - id: ci
        name: all of .ci/run
        entry: bash .ci/run
        language: system
        stages: [manual]
        always_run: true
        pass_filenames: false

RUN := ci/with-firedrake

.PHONY: demo test lint stress benchmark paper

demo:
	@$(RUN) firecontact solve firecontact/_starters/model1/model1.toml --out out/demo
	@echo "The picture is $(CURDIR)/out/demo/report.png"

test:
	$(RUN) pytest -n 2 --dist worksteal

lint:
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	$(RUN) lint-imports

stress:
	$(RUN) python -m stress

benchmark:
	$(RUN) python -m benchmarks

paper:
	$(RUN) python -m benchmarks.paper

# Every target sets Firedrake up by itself the first time: see scripts/with-env.
ENV := scripts/with-env
SIZE ?= quick
# Open MPI then talks through shared memory only.
LOCAL := OMPI_MCA_btl=self,sm

.PHONY: demo test test-slow lint docs wheel-check benchmark reproduce verify

demo:
	$(ENV) firedrake-mhd run orszag-tang --output output/demo --overwrite

# Ranks that share their cores with other work wait for each other, so they get a turn of their own.
test:
	$(LOCAL) $(ENV) pytest --numprocesses 2 --dist worksteal -m "not slow and not mpi"
	$(LOCAL) $(ENV) pytest -m "not slow and mpi"

# A process keeps the kernels that it has loaded, so each set of compiler flags gets a turn too.
test-slow:
	$(LOCAL) $(ENV) pytest --numprocesses 2 --dist worksteal -m "slow and not optimised and not mpi"
	$(LOCAL) $(ENV) pytest -m "slow and not optimised and mpi"
	$(LOCAL) $(ENV) pytest --numprocesses 2 --dist worksteal -m "slow and optimised and not mpi"
	$(LOCAL) $(ENV) pytest -m "slow and optimised and mpi"

lint:
	$(ENV) ruff check .
	$(ENV) ruff format --check .
	$(ENV) mypy
	$(ENV) lint-imports --no-cache

docs:
	$(ENV) sphinx-build -W --keep-going -b html docs docs/_build/html

wheel-check:
	$(ENV) scripts/check-package

# ATHENA is the path of an Athena++ binary for its Orszag-Tang problem, and MAP a synoptic map.
benchmark:
	$(LOCAL) $(ENV) python benchmarks/speed.py $(if $(ATHENA),--athena $(ATHENA)) $(if $(MAP),--map $(MAP))

# SIZE=paper takes the paper's own meshes.
reproduce:
	$(ENV) python -m verification.reproduce --size $(SIZE)

verify:
	$(ENV) python -m verification.verify

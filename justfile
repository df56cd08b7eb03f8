# Every recipe uses the release profile and the whole workspace, so that HiGHS is compiled once.
flags := "--release --workspace --locked"
target := absolute_path(env("CARGO_TARGET_DIR", "target"))
venv := target / "python"
node := 'PATH="' + venv + "/bin:" + target + '/node/node_modules/.bin:$PATH"'

# List the recipes
default:
    @just --list

# Build the program, with the same dependencies as its tests
build:
    cargo build {{ flags }} --bins --examples

# Open the control room on a day of the CIGRE microgrid at 60x, with both batteries on wires
demo *arguments: build
    "{{ target }}/release/gridloop" run cigre-mv --pace 60x --bench loopback --listen 8700 --open \
        --set fault.f6.bus=n6 --set 'bench.link.*.stale_after=1min' {{ arguments }}

# Put the program on the PATH, beside cargo
install:
    cargo install --path . --locked --force

# Run the tests that are quick
test: && (interop "-m" "not long")
    cargo test {{ flags }}

# Run the validation cases, the tests of the wheel and its extras, and the other long ones
validate: wheel && (interop "-m" "long")
    cargo test {{ flags }} --test e2e -- --ignored --skip ieee_feeders

# Run pytest on the tests against other programs: protocol stacks, a browser, and pip
[positional-arguments]
interop *arguments: build python
    GRIDLOOP="{{ target }}/release/gridloop" WHEEL="$(echo "{{ target }}"/wheels/*.whl)" "{{ venv }}/bin/pytest" -q "$@"

# Build the Python package, with the program in it, into target/wheels
wheel: licences
    rm -rf "{{ target }}/wheels"
    "{{ venv }}/bin/maturin" build --release --out "{{ target }}/wheels"

# Collect the licences of all that is in the program
licences: python
    "{{ venv }}/bin/python" scripts/licences.py > NOTICE-LICENCES.txt

# Those programs and the linters, in an environment of their own
[private]
python:
    [ -x "{{ venv }}/bin/pip" ] || python3 -m venv "{{ venv }}"
    "{{ venv }}/bin/pip" install -q --disable-pip-version-check -r tests/interop/requirements.txt

# Compare the IEEE 13, 34, 37 and 123 node feeders in FOLDER with their solutions by OpenDSS
feeders folder:
    GRIDLOOP_FEEDERS="$(realpath "{{ folder }}")" cargo test {{ flags }} --test e2e ieee_feeders -- --ignored --nocapture

# Write the manual's pages of keys and signals from the code
reference:
    GRIDLOOP_WRITE_REFERENCE=1 cargo test {{ flags }} --lib reference

# Check the formatting and the lints
lint: python
    cargo fmt --all --check
    cargo clippy {{ flags }} --all-targets -- -D warnings
    "{{ venv }}/bin/ruff" format --check .
    "{{ venv }}/bin/ruff" check .
    "{{ venv }}/bin/mypy"
    {{ node }} npm install --silent --no-audit --no-fund --prefix "{{ target }}/node" oxlint@1.98.0 typescript@7.1.2
    {{ node }} oxlint --deny-warnings web
    {{ node }} tsc --project web

# Time the plant step and the MPC cycle
bench *arguments:
    cargo bench --workspace --locked --bench loop -- {{ arguments }}

# Poll 200 emulated devices every second, with and without a dead one
bench-devices:
    cargo bench --workspace --locked --bench devices

# Time the plant step with and without 100 telemetry clients
bench-clients:
    cargo bench --workspace --locked --bench clients

# Time a sweep of 100 runs on two workers, and the same runs one by one
bench-sweep *arguments: build python
    GRIDLOOP="{{ target }}/release/gridloop" PYTHONPATH=python "{{ venv }}/bin/python" benches/sweep.py {{ arguments }}

# Show memory and link faults over a simulated week, and over 20 minutes paced
soak *arguments: build python
    GRIDLOOP="{{ target }}/release/gridloop" PYTHONPATH=python "{{ venv }}/bin/python" benches/soak.py {{ arguments }}

# Time gridloop and its peers by turns on the same work; --help has the rows and their options
[positional-arguments]
bench-peers *arguments: build python
    "{{ venv }}/bin/pip" install -q --disable-pip-version-check -r benches/peers/requirements.txt
    GRIDLOOP="{{ target }}/release/gridloop" PYTHONPATH=python:benches "{{ venv }}/bin/python" -m peers "$@"

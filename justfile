# Every recipe uses the release profile and the whole workspace, so that HiGHS is compiled once.
flags := "--release --workspace --locked"
target := absolute_path(env("CARGO_TARGET_DIR", "target"))
venv := target / "python"

# List the recipes
default:
    @just --list

# Build the program
build:
    cargo build {{ flags }}

# Run a day of the CIGRE microgrid at 60x, with both batteries on wires and live telemetry
demo *arguments:
    cargo run --release --locked -- run cigre-mv --pace 60x --bench loopback --listen 127.0.0.1:8700 {{ arguments }}

# Put the program on the PATH, beside cargo
install:
    cargo install --path . --locked --force

# Run every test and validation case
test: && interop
    cargo test {{ flags }}

# Run the tests against pymodbus, pysunspec2 and pyzmq
interop *arguments: python
    cargo build {{ flags }} --bins --examples
    GRIDLOOP="{{ target }}/release/gridloop" "{{ venv }}/bin/pytest" -q tests/interop {{ arguments }}

# Those programs and the Python linters, in an environment of their own
[private]
python:
    [ -x "{{ venv }}/bin/pip" ] || python3 -m venv "{{ venv }}"
    "{{ venv }}/bin/pip" install -q --disable-pip-version-check -r tests/interop/requirements.txt

# Compare the IEEE 13, 34, 37 and 123 node feeders in FOLDER with their solutions by OpenDSS
feeders folder:
    GRIDLOOP_FEEDERS="$(realpath "{{ folder }}")" cargo test {{ flags }} --test e2e ieee_feeders -- --ignored --nocapture

# Check the formatting and the lints
lint: python
    cargo fmt --all --check
    cargo clippy {{ flags }} --all-targets -- -D warnings
    "{{ venv }}/bin/ruff" format --check .
    "{{ venv }}/bin/ruff" check .
    "{{ venv }}/bin/mypy" --strict examples

# Time the plant step and the MPC cycle
bench *arguments:
    cargo bench --workspace --locked --bench loop -- {{ arguments }}

# Poll 200 emulated devices every second, with and without a dead one
bench-devices:
    cargo bench --workspace --locked --bench devices

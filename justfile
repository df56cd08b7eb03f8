# Every recipe uses the release profile and the whole workspace, so that HiGHS is compiled once.
flags := "--release --workspace --locked"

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
test *arguments:
    cargo test {{ flags }} {{ arguments }}

# Check the formatting and the lints
lint:
    cargo fmt --all --check
    cargo clippy {{ flags }} --all-targets -- -D warnings

# Time the plant step and the MPC cycle
bench *arguments:
    cargo bench --workspace --locked --bench loop -- {{ arguments }}

# The program and its tests share the release profile, so the dependencies are built once.
export PATH := $(HOME)/.cargo/bin:$(PATH)
TARGET := $(or $(CARGO_TARGET_DIR),target)
MYNAH := $(TARGET)/release/mynah

.PHONY: build setup demo test tun-tests ssh-tests virtual-hw-tests driver-tests gpu-tests wheel python-tests bare lint crate-size models shaped-models reproduce shannon rough-air diversity pictures fuzz

build: setup
	cargo build --release --locked

setup:
	@sh scripts/setup.sh

demo: build
	@mkdir -p $(TARGET)/demo
	@head -c 10000000 /dev/urandom > $(TARGET)/demo/sent.bin
	$(MYNAH) loopback --config flowgraphs/loopback.toml \
		--input $(TARGET)/demo/sent.bin --output $(TARGET)/demo/received.bin
	@cmp $(TARGET)/demo/sent.bin $(TARGET)/demo/received.bin && echo "cmp agrees: the two files are identical."

test: setup
	cargo test --release --locked

# IP over a link, between network namespaces. It needs root, iproute2 and ping.
tun-tests: setup
	cargo test --release --locked --test cli -- --ignored tun::

# An experiment's nodes through ssh, on loopback. It needs ssh and sshd.
ssh-tests: setup
	cargo test --release --locked --test cli -- --ignored experiments::

# The checks for real radios, on virtual ones.
virtual-hw-tests: build
	python3 hw-tests/run.py --mynah $(MYNAH) --virtual b210,b210,hackrf --report $(TARGET)/hw-report-1.md
	python3 hw-tests/run.py --mynah $(MYNAH) --virtual hackrf,hackrf,b210 --antennas 2 --report $(TARGET)/hw-report-2.md

# Debian's real SoapyHackRF and SoapyUHD, over stand-in radios. The cases run in real time, so they
# need a quiet machine and are not part of .ci/run.
driver-tests: build
	sh hw-tests/drivers/run.sh $(MYNAH)

# Each trainer on a GPU beside the CPU. Debian's mesa-vulkan-drivers has a software one. The build
# is long, so this is not part of .ci/run.
gpu-tests: build
	cargo build --locked --profile gpu-tests --features gpu
	python3 benches/gpu_trainers.py $(MYNAH) $(TARGET)/gpu-tests/mynah

# The Python package. Its tools, PyTorch among them, go into an environment in the build folder.
PYTHON_TOOLS := $(abspath $(TARGET))/python-tools/bin
PIP := $(PYTHON_TOOLS)/pip --quiet --disable-pip-version-check

wheel: setup
	python3 -m venv $(TARGET)/python-tools
	$(PIP) install maturin
	rm -rf $(TARGET)/wheels
	cd python && $(PYTHON_TOOLS)/maturin build --release --out $(abspath $(TARGET))/wheels

python-tests: wheel
	$(PIP) uninstall --yes mynah
	$(PIP) install "$$(echo $(TARGET)/wheels/*.whl)[test]"
	$(PYTHON_TOOLS)/pytest -p no:cacheprovider python/tests

# The library with no default features: on plain stable Rust, with no C compiler and none of .cargo/config.toml.
bare: setup
	RUSTC_BOOTSTRAP=-1 RUSTFLAGS= CC=false CXX=false cargo build --locked --no-default-features --target-dir $(TARGET)/bare
	cargo check --locked --no-default-features --features radio
	cargo check --locked --no-default-features --features train

lint: setup
	cargo fmt --all --check
	cargo clippy --locked --all-targets -- -D warnings

# crates.io takes no crate of more than 10 MiB.
crate-size: setup
	cargo package --locked --no-verify --allow-dirty
	@test -z "$$(find $(TARGET)/package -maxdepth 1 -name '*.crate' -size +10239k)" \
		|| { echo "The packed crate is not under 10 MiB." >&2; exit 1; }

# Makes the shipped models and codes again, into the build folder, by the command that each one records.
models: build
	@mkdir -p $(TARGET)/models
	@for model in models/*.safetensors; do \
		arguments=$$($(MYNAH) models show $$model | sed -n 's/^command *mynah //p'); \
		$(MYNAH) $$arguments --out $(TARGET)/$$model || exit 1; \
	done
	@for code in models/*.alist models/*.proto; do \
		$(MYNAH) $$(sed -n 's/^# mynah //p' $$code) --out $(TARGET)/$$code || exit 1; \
	done

# Trains the shaped models afresh, in place. Released ones are part of the frame format.
shaped-models: build
	@for efficiency in $$(LC_ALL=C seq -f %g 1.25 0.25 7); do \
		$(MYNAH) train shape --efficiency $$efficiency --out models/shaped$$efficiency.safetensors || exit 1; \
	done
	@for efficiency in $$(LC_ALL=C seq -f %g 1.125 0.25 5.875) $$(LC_ALL=C seq -f %g 6.125 0.125 10); do \
		name=$$efficiency; case $$name in 6.25 | 6.5 | 6.75 | 7) name=$${name}w ;; esac; \
		$(MYNAH) train shape --efficiency $$efficiency --frame-version 3 --out models/shaped$$name.safetensors || exit 1; \
	done

# The papers' tables and curves.
reproduce: build
	python3 benches/reproduce.py $(MYNAH) $(TARGET)/reproduce

# Mynah, 5G NR and 802.11n beside Shannon's limit. The standards' points are kept from run to run.
shannon: build
	rm -rf $(TARGET)/shannon/mynah
	python3 benches/shannon.py $(MYNAH) $(TARGET)/shannon
	python3 benches/rooms.py $(MYNAH)
	python3 benches/whole_link.py $(MYNAH)
	python3 benches/whole_link.py $(MYNAH) --standards

# What movement, interferers and imperfect radios cost, in each frame version.
rough-air: build
	python3 benches/rough_air.py $(MYNAH) --version-3
	python3 benches/rough_air.py $(MYNAH)
	python3 benches/rough_air.py $(MYNAH) --version-1

# What a second antenna and a second copy gain.
diversity: build
	python3 benches/diversity.py $(MYNAH)
	python3 benches/direct_path.py $(MYNAH)

# The README's.
pictures: reproduce shannon
	cp $(TARGET)/shannon/efficiency.svg docs/images/efficiency.svg
	cp $(TARGET)/reproduce/cammerer-8.svg docs/images/error-rates.svg
	$(MYNAH) run flowgraphs/experiments/relay-training.toml --out $(TARGET)/relay-training
	cp $(TARGET)/relay-training/plots/compare-1-*.svg docs/images/experiment.svg
	$(MYNAH) models export learned8 --plot docs/images/constellation.svg > /dev/null
	$(MYNAH) loopback --efficiency 4 --channel b210 --snr 26 --rate 8M --frames 5k --screenshot docs/images/dashboard.svg

fuzz: build
	sh fuzz/run.sh

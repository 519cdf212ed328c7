# make          build everything        make test    set up, lint and run all tests
# make demo     set up and run a demo   make bench   set up and run the benchmarks
# make deb      set up and build a Debian package
include $(sort $(wildcard make/*.mk))

BIN := node_modules/.bin
C_SOURCES := $(shell find bpf native test bench -name '*.[ch]' -o -name '*.cc' 2>/dev/null)

.DEFAULT_GOAL := all
.PHONY: all typescript lint format clean

all: typescript $(ARTIFACTS)

node_modules/.package-lock.json: package-lock.json
	npm ci --ignore-scripts --include=dev --no-audit --no-fund

typescript: | node_modules/.package-lock.json
	$(BIN)/tsc
	node packaging/bundle.js
	node packaging/bytecode.js
	chmod +x dist/cli/main.js

lint: all
	$(BIN)/tsc -p bench
	$(BIN)/eslint --max-warnings 0 .
	$(BIN)/prettier --log-level warn --check .
	clang-format --dry-run -Werror $(C_SOURCES)

format:
	$(BIN)/prettier --log-level warn --write .
	clang-format -i $(C_SOURCES)

clean:
	rm -rf build dist

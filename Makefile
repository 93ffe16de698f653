# The BPF objects are committed, so only `make generate` needs clang.
CLANG_VERSION := 19
BPF_CFLAGS := -O2 -g -Wall -Werror -mcpu=v3 -idirafter /usr/include/$(shell uname -m)-linux-gnu

# Go compiles as the user. Only what it has built runs as root.
SUDO := $(if $(filter 0,$(shell id -u)),,sudo --preserve-env=SPINNEY_TOPOLOGIES,SPINNEY_REQUIRE_KERNEL)

export CGO_ENABLED := 0

.PHONY: spinney demo test bench lint generate clean

spinney:
	go build -o $@ ./cmd/spinney

demo: spinney
	$(SUDO) ./spinney demo

test:
	go test $(if $(SUDO),-exec '$(SUDO)') ./...

bench: spinney
	$(SUDO) ./spinney bench --part all

lint:
	go vet ./...
	golangci-lint run
	clang-format-$(CLANG_VERSION) --dry-run --Werror $(shell git ls-files '*.c' '*.h')

generate:
	BPF2GO_CC=clang-$(CLANG_VERSION) BPF2GO_STRIP=llvm-strip-$(CLANG_VERSION) BPF2GO_CFLAGS='$(BPF_CFLAGS)' go generate ./...

clean:
	rm -f spinney

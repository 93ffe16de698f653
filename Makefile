# The BPF objects are committed, so only `make generate` needs clang.
CLANG_VERSION := 19
BPF_CFLAGS := -O2 -g -Wall -Werror -mcpu=v3 -idirafter /usr/include/$(shell uname -m)-linux-gnu

# Go compiles as the user. Only what it has built runs as root.
SUDO := $(if $(filter 0,$(shell id -u)),,sudo --preserve-env=SPINNEY_TOPOLOGIES,SPINNEY_NO_SKIP,SPINNEY_RELEASED,SPINNEY_FULL_SIZE)
TEST_OPTIONS := -exec '$(SUDO) "$(CURDIR)/testenv/run-test"' $(TEST_FLAGS)
GO_TEST := go test $(TEST_OPTIONS)

PREFIX := /usr/local
UNIT_DIR := $(PREFIX)/lib/systemd/system
# NetworkManager does not look under /usr/local.
NM_CONF = $(DESTDIR)$(if $(filter /usr,$(PREFIX)),/usr/lib,/etc)/NetworkManager/conf.d/90-spinney.conf
SHARE = $(DESTDIR)$(PREFIX)/share

# The same for every target, so that each package is compiled once.
export CGO_ENABLED ?= 0
export GOFLAGS += -trimpath

.PHONY: demo test test-race test-kernel test-service soak released api fuzz bench lint generate install uninstall deb clean
.DELETE_ON_ERROR:

# Not phony, so that `sudo make install` needs no Go after `make`.
spinney: go.mod go.sum $(shell find . -path ./dist -prune -o -name '*.go' -print -o -name '*.o' -print -o -path '*/page*' -print)
	go build -buildvcs=auto -o $@ ./cmd/spinney
	@touch $@

demo: spinney
	$(SUDO) ./spinney demo

# Many tests mostly wait, so more run at once than there are CPUs. The longest packages start first.
AT_ONCE := $(shell echo $$((2 * $$(getconf _NPROCESSORS_ONLN))))
test:
	go test -p $(AT_ONCE) -parallel $(AT_ONCE) $(TEST_OPTIONS) ./cmd/spinney ./testenv/... ./...

# The race detector needs a C compiler.
RACE_PACKAGES := ./...
test-race:
	CGO_ENABLED=1 $(GO_TEST) -race $(RACE_PACKAGES)

test-kernel:
	testenv/kernel/boot

# An emulated machine would take long to unpack the usual xz.
test-service: export DPKG_DEB_COMPRESSOR_TYPE := gzip
test-service: export DPKG_DEB_COMPRESSOR_LEVEL := 1
test-service: deb
	testenv/service/boot

# With SPINNEY_FULL_SIZE, the tests that usually take a sample take it all.
soak:
	SPINNEY_FULL_SIZE=1 $(GO_TEST) ./testenv/bench ./testenv/conformance ./cmd/internal/study ./userspace/eval -timeout 1h
	go test ./userspace/internal/control/sim -timeout 1h -v -run 'Schedules|Large' -schedules 10000 -nodes 5000
	go test ./userspace/internal/control/announce -timeout 1h -run AnyNetwork -seeds 1000
	SPINNEY_FULL_SIZE=1 $(GO_TEST) ./cmd/spinney ./testenv/lab -run 'AtAnyStep|ManyPlanChanges|EverySpine|SealedLinkLoses'
	$(GO_TEST) ./userspace/agent ./testenv/lab ./cmd/spinney -p 1 -timeout 1h -v -run Soak -soak
	SPINNEY_FULL_SIZE=1 testenv/kernel/boot

# The tests upgrade from each release when SPINNEY_RELEASED names the folder dist/released.
RELEASES := cb3e86a2d09c2f50d959bd1f2cd5526f1181ba6f 71a799c0604de55cc57c6f345a0fc5f693488cc9
RELEASED := $(addprefix dist/released/,$(shell printf '%.7s ' $(RELEASES)))
released: $(RELEASED:=/spinney)

$(RELEASED:=/go.mod): dist/released/%/go.mod:
	mkdir -p $(@D)
	git archive -o $(@D).tar $(filter $*%,$(RELEASES))
	tar -x -f $(@D).tar -C $(@D)
	rm $(@D).tar

$(RELEASED:=/spinney): %/spinney: %/go.mod
	cd $(@D) && go build -buildvcs=false -o spinney ./cmd/spinney

MODULE := github.com/spinney-net/spinney
$(RELEASED:=/api): %/api: %/go.mod
	cd $(@D) && apidiff -m -w api $(MODULE)

# Fails if a program that was written against a release would no longer compile. apidiff succeeds whatever
# it finds, and names every internal package that it passes over. DropEnd was released as a constant that grows.
api: $(RELEASED:=/api)
	apidiff -m -w dist/api $(MODULE)
	for old in $^; do apidiff -m -incompatible $$old dist/api || echo "apidiff failed on $$old"; done >dist/api.log 2>&1
	@! grep -v -e '^Ignoring internal package ' -e '^- \./bpf\.DropEnd: value changed from 24 to ' dist/api.log

FUZZ_TIME := 5m
fuzz:
	$(GO_TEST) ./testenv/conformance -run DamagedFrames -mutants 1000000
	git grep -o '^func Fuzz[A-Za-z]*' | while IFS=': ' read -r file _ target; do \
		go test "./$${file%/*}" -run '^$$' -fuzz "^$$target$$" -fuzztime $(FUZZ_TIME) || exit; \
	done

bench: spinney
	$(SUDO) ./spinney bench --part all

# golangci-lint caches findings by a file's contents, with the path where it first saw the file. In a cache that
# checkouts share, one gets the paths of another, and the exclusions no longer match.
lint:
	go vet ./...
	GOLANGCI_LINT_CACHE='$(CURDIR)/dist/lint-cache' golangci-lint run
	tsc --noEmit --strict --allowJs --target es2022 --module es2022 cmd/internal/livemap/page/*.js
	clang-format-$(CLANG_VERSION) --dry-run --Werror $(shell git ls-files '*.c' '*.h')

generate:
	BPF2GO_CC=clang-$(CLANG_VERSION) BPF2GO_STRIP=llvm-strip-$(CLANG_VERSION) BPF2GO_CFLAGS='$(BPF_CFLAGS)' go generate ./...

# put installs what a command writes.
put = $(1) >.installing && install -D -m 644 .installing '$(2)' && rm .installing

install: spinney
	install -D spinney '$(DESTDIR)$(PREFIX)/bin/spinney'
	install -d '$(DESTDIR)/etc/spinney'
	install -D -m 644 -t '$(SHARE)/doc/spinney' README.md LICENSE
	install -D -m 644 -t '$(SHARE)/doc/spinney/docs' docs/*
	install -D -m 644 -t '$(SHARE)/spinney' packaging/spinney.lua packaging/spinney.yaml packaging/alerts.yaml packaging/90-spinney-gateway.conf
	install -D -m 644 packaging/networkd.network '$(DESTDIR)$(PREFIX)/lib/systemd/network/00-spinney.network'
	install -D -m 644 packaging/networkmanager.conf '$(NM_CONF)'
	$(call put,sed 's|@BINDIR@|$(PREFIX)/bin|' packaging/spinney.service,$(DESTDIR)$(UNIT_DIR)/spinney.service)
	$(call put,./spinney manual,$(SHARE)/man/man8/spinney.8)
	$(call put,./spinney completion bash,$(SHARE)/bash-completion/completions/spinney)
	$(call put,./spinney completion zsh,$(SHARE)/zsh/site-functions/_spinney)
	$(call put,./spinney completion fish,$(SHARE)/fish/vendor_completions.d/spinney.fish)

uninstall:
	rm -rf '$(DESTDIR)$(PREFIX)/bin/spinney' '$(DESTDIR)$(UNIT_DIR)/spinney.service' '$(SHARE)/doc/spinney' '$(SHARE)/spinney' \
		'$(DESTDIR)$(PREFIX)/lib/systemd/network/00-spinney.network' '$(NM_CONF)' \
		'$(SHARE)/man/man8/spinney.8' '$(SHARE)/bash-completion/completions/spinney' \
		'$(SHARE)/zsh/site-functions/_spinney' '$(SHARE)/fish/vendor_completions.d/spinney.fish'

deb: spinney
	rm -rf dist/root dist/*.deb
	umask 022 && $(MAKE) install DESTDIR=dist/root PREFIX=/usr UNIT_DIR=/lib/systemd/system
	mv dist/root/usr/share/zsh/site-functions dist/root/usr/share/zsh/vendor-completions
	mv dist/root/usr/share/doc/spinney/LICENSE dist/root/usr/share/doc/spinney/copyright
	gzip -9n dist/root/usr/share/man/man8/spinney.8
	install -D -t dist/root/DEBIAN packaging/debian/postinst packaging/debian/prerm
	sed -e "s/@VERSION@/$$(./spinney --version | cut -d' ' -f3)/" -e "s/@ARCH@/$$(dpkg --print-architecture)/" \
		packaging/debian/control >dist/root/DEBIAN/control
	dpkg-deb --root-owner-group --build dist/root dist
	rm -r dist/root

clean:
	rm -rf spinney dist

NFPM_VERSION := v2.45.2
NFPM := build/tools/$(NFPM_VERSION)/nfpm

.PHONY: deb

# The package takes its version from the binary, and that from git.
deb: export GOFLAGS += -buildvcs=auto
deb: setup-build build $(NFPM) ## build the Debian package, dist/ppaxos.deb
	@scripts/setup.sh dpkg-dev
	packaging/build.sh $(NFPM) $(BIN) dist/ppaxos.deb

$(NFPM):
	$(INSTALL_TOOL) github.com/goreleaser/nfpm/v2/cmd/nfpm@$(NFPM_VERSION)

################################################################################
#
# mcpttgw
#
################################################################################

MCPTTGW_SITE = $(BR2_EXTERNAL_MCPTTGW_PATH)/..
MCPTTGW_SITE_METHOD = local
MCPTTGW_OVERRIDE_SRCDIR_RSYNC_EXCLUSIONS = --exclude=/bin --exclude=/dist
MCPTTGW_DEPENDENCIES = iptables opencore-amr vo-amrwbenc

MCPTTGW_STAMP = $(shell git -C $(MCPTTGW_SITE) describe --tags --always --dirty 2>/dev/null || echo unknown)
MCPTTGW_GOMOD = mcpttgw
MCPTTGW_BUILD_TARGETS = cmd/mcpttgw
MCPTTGW_TAGS = netgo osusergo
MCPTTGW_LDFLAGS = -X main.version=$(MCPTTGW_STAMP)

# Buildroot vendors a Go package as it downloads it, and a local one is never
# downloaded. go.sum vouches for what this fetches.
define MCPTTGW_VENDOR
	cd $(@D) && $(HOST_GO_COMMON_ENV) GOFLAGS=-modcacherw GOPROXY="$(or $(GOPROXY),direct)" $(GO_BIN) mod vendor
endef
MCPTTGW_PRE_BUILD_HOOKS += MCPTTGW_VENDOR

define MCPTTGW_INSTALL_TARGET_CMDS
	PREFIX=/usr DESTDIR=$(TARGET_DIR) $(@D)/packaging/install $(@D)/bin/mcpttgw
endef

# Buildroot's iptables is the legacy one, whose lock in /run the unit may not take.
define MCPTTGW_USE_NFTABLES
	$(foreach tool,iptables ip6tables, \
		$(foreach name,$(tool) $(tool)-save $(tool)-restore, \
			ln -sf xtables-nft-multi $(TARGET_DIR)/usr/sbin/$(name)
		)
	)
endef
MCPTTGW_TARGET_FINALIZE_HOOKS += MCPTTGW_USE_NFTABLES

# As systemd/mcpttgw.sysusers, which cannot act on a read-only root.
define MCPTTGW_USERS
	mcpttgw -1 mcpttgw -1 * /var/lib/mcpttgw - - MCPTT gateway
endef

$(eval $(golang-package))

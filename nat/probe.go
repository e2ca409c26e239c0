package nat

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"runtime"
	"strings"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"mcpttgw/internal/config"
	"mcpttgw/internal/sys/flow"
	"mcpttgw/internal/sys/netwatch"
)

// A Lack is something that the gateway needs of the kernel, and cannot have.
type Lack struct {
	Feature string
	Options string // of the kernel's configuration
	Err     error
	Unless  string // when calls work without it, if they ever do
}

// features has a rule for each match and target that the static rules use.
var features = []struct {
	name, options string
	hook          hook
	rule          string
}{
	{"addrtype", "NETFILTER_XT_MATCH_ADDRTYPE", rawOutput, "-m addrtype ! --src-type LOCAL -j DROP"},
	{"conntrack", "NETFILTER_XT_MATCH_CONNTRACK", filterInput, replies + " -j ACCEPT"},
	{"connmark", "NETFILTER_XT_CONNMARK", filterForward, "-m connmark --mark 1/1 -j ACCEPT"},
	{"CONNMARK", "NETFILTER_XT_CONNMARK", manglePrerouting, "-j CONNMARK --restore-mark"},
	{"hashlimit", "NETFILTER_XT_MATCH_HASHLIMIT", filterInput, dropFlood(0)},
	{"mac", "NETFILTER_XT_MATCH_MAC", filterInput, "-m mac --mac-source 02:00:00:00:00:01 -j ACCEPT"},
	{"CT", "NETFILTER_XT_TARGET_CT", rawOutput, "-p udp --sport 20000 -j CT --notrack"},
	{"DSCP", "NETFILTER_XT_TARGET_DSCP", mangleForward, "-j DSCP --set-dscp 0"},
	{"TCPMSS", "NETFILTER_XT_TARGET_TCPMSS", mangleForward, "-p tcp --tcp-flags SYN,RST SYN -j TCPMSS --clamp-mss-to-pmtu"},
	{"REDIRECT", "NETFILTER_XT_TARGET_REDIRECT", natPrerouting, "-p udp -j REDIRECT --to-ports 5060"},
	{"MASQUERADE", "NETFILTER_XT_TARGET_MASQUERADE", natPostrouting, "-j MASQUERADE"},
}

// Programs returns the programs that Apply runs.
func Programs() []string {
	var programs []string
	for _, f := range families() {
		programs = append(programs, f.command+"-save", f.command+"-restore")
	}
	return programs
}

// Probe tries each feature that cfg needs, in a network namespace that lasts only
// as long as the trial. An error says that no such namespace can be had, which
// takes CAP_SYS_ADMIN. Nothing has then been tried.
func Probe(ctx context.Context, cfg *config.Config) (lacks []Lack, err error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread() // a thread that cannot return to its namespace ends with this goroutine
		var home netns.NsHandle
		if home, err = netns.Get(); err != nil {
			return
		}
		defer home.Close()
		if err = unix.Unshare(unix.CLONE_NEWNET); err == nil {
			lacks = probe(ctx, cfg)
		}
		if err != nil || netns.Set(home) == nil {
			runtime.UnlockOSThread()
		}
	}()
	<-done
	return lacks, err
}

// probe must stay on its thread, whose namespace its sockets and children inherit.
func probe(ctx context.Context, cfg *config.Config) (lacks []Lack) {
	try := func(feature, options string, err error) bool {
		if err != nil {
			lacks = append(lacks, Lack{Feature: feature, Options: options, Err: err})
		}
		return err == nil
	}
	all := ruleset{}
	for _, feature := range features {
		all.add(feature.hook, feature.rule)
	}
	for _, f := range families() {
		if f.install(ctx, all) == nil ||
			!try("the tables of "+f.command, "NF_TABLES, NFT_COMPAT and NF_NAT", f.install(ctx, ruleset{})) {
			continue
		}
		for _, feature := range features {
			try(feature.name+" in "+f.command, feature.options, f.install(ctx, ruleset{feature.hook: {feature.rule}}))
		}
	}
	try("media flows", "NF_CT_NETLINK, NF_CONNTRACK_MARK and NF_NAT", probeFlow())
	if cfg.Uplink.Rate != 0 {
		loopback := netwatch.Link{Name: "lo", Index: 1}
		try("shaping for uplink.rate", "NET_SCH_HTB, NET_SCH_TBF and NET_CLS_U32", Plan{Config: cfg, Uplink: loopback}.shape())
	}
	for _, f := range families() {
		rule := netlink.NewRule()
		rule.Family, rule.Table = f.number(), uplinkTable
		if err := netlink.RuleAdd(rule); err != nil {
			lacks = append(lacks, Lack{
				Feature: "policy routing for " + f.version(), Options: "IP_MULTIPLE_TABLES and IPV6_MULTIPLE_TABLES", Err: err,
				Unless: "the machine's best routes to the core are by the uplink",
			})
		}
	}
	return lacks
}

func probeFlow() error {
	k, err := Open()
	if err != nil {
		return err
	}
	defer k.Close()
	at := netip.MustParseAddrPort
	f := flow.Flow{
		Near: flow.Leg{Peer: at("192.0.2.2:4000"), Local: at("192.0.2.1:20000")},
		Far:  flow.Leg{Peer: at("198.51.100.1:4000"), Local: at("198.51.100.2:20000")},
	}
	if err := k.AddFlow(f); err != nil {
		return err
	}
	_, err = k.CountFlow(f)
	return errors.Join(err, k.DeleteFlow(f))
}

// DescribeFlows lists the gateway's flows, one to a line.
func (k *Kernel) DescribeFlows() (string, error) {
	entries, err := k.listEntries(entry.ours)
	var b strings.Builder
	for _, e := range entries {
		fmt.Fprintf(&b, "%s → %s becomes %s → %s mark=%#x packets=%d replies=%d\n",
			e.original.source, e.original.destination, e.reply.destination, e.reply.source, e.mark, e.counts.Up, e.counts.Down)
	}
	return b.String(), err
}

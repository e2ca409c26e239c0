package nat

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"

	"github.com/coreos/go-iptables/iptables"
	"golang.org/x/sys/unix"
)

// A hook is a built-in chain. The gateway's rules for it stand in a chain of
// their own, and the built-in one only gains a jump to that.
type hook struct{ table, name string }

var (
	filterInput      = hook{"filter", "INPUT"}
	filterForward    = hook{"filter", "FORWARD"}
	rawPrerouting    = hook{"raw", "PREROUTING"}
	rawOutput        = hook{"raw", "OUTPUT"}
	manglePrerouting = hook{"mangle", "PREROUTING"}
	mangleOutput     = hook{"mangle", "OUTPUT"}
	mangleForward    = hook{"mangle", "FORWARD"}
	natPrerouting    = hook{"nat", "PREROUTING"}
	natPostrouting   = hook{"nat", "POSTROUTING"}

	// These are not built in: the chains above jump to them. Each has a rule for each
	// of its clients, and accepts their packets.
	filterListed   = hook{"filter", "LISTED"}   // from any that is configured
	filterAdmitted = hook{"filter", "ADMITTED"} // from one that is routed
	filterFramed   = hook{"filter", "FRAMED"}   // to one that is routed without NAT
	clientLists    = []hook{filterListed, filterAdmitted, filterFramed}

	// Both NAT hooks are needed even with no rule in them: without them the
	// kernel does not translate a flow.
	hooks = append([]hook{
		filterInput, filterForward, rawPrerouting, rawOutput, manglePrerouting, mangleOutput, mangleForward, natPrerouting, natPostrouting,
	}, clientLists...)
)

func (h hook) builtIn() bool { return !slices.Contains(clientLists, h) }

func (h hook) chain() string { return "MCPTTGW-" + h.name }

// A ruleset has the rules of each hook, as iptables takes them.
type ruleset map[hook][]string

func (r ruleset) add(h hook, words ...string) { r[h] = append(r[h], strings.Join(words, " ")) }

// script returns the input of iptables-restore, which replaces all of a table's
// chains in one step. saved is the output of iptables-save, to tell which jumps
// are there already.
func (r ruleset) script(saved string) string {
	var b strings.Builder
	for _, table := range []string{"filter", "raw", "mangle", "nat"} {
		_, existing, _ := strings.Cut(saved, "*"+table+"\n")
		existing, _, _ = strings.Cut(existing, "COMMIT\n")
		own := slices.DeleteFunc(slices.Clone(hooks), func(h hook) bool { return h.table != table })

		b.WriteString("*" + table + "\n")
		for _, h := range own {
			b.WriteString(":" + h.chain() + " - [0:0]\n")
		}
		for _, h := range own {
			for _, rule := range r[h] {
				b.WriteString("-A " + h.chain() + " " + rule + "\n")
			}
			if jump := h.name + " -j " + h.chain() + "\n"; h.builtIn() && !strings.Contains(existing, "-A "+jump) {
				b.WriteString("-I " + jump)
			}
		}
		b.WriteString("COMMIT\n")
	}
	return b.String()
}

// scriptInSteps is script with the clients added afterwards, a hundred at a time.
// Until its step, a client is treated as a stranger.
func (r ruleset) scriptInSteps(saved string) string {
	rest := maps.Clone(r)
	var steps strings.Builder
	for _, h := range clientLists {
		delete(rest, h)
		for rules := range slices.Chunk(r[h], 100) {
			steps.WriteString("*" + h.table + "\n")
			for _, rule := range rules {
				steps.WriteString("-A " + h.chain() + " " + rule + "\n")
			}
			steps.WriteString("COMMIT\n")
		}
	}
	return rest.script(saved) + steps.String()
}

// A family is IPv4 or IPv6.
type family struct {
	protocol iptables.Protocol
	command  string
}

var (
	ipv4 = family{iptables.ProtocolIPv4, "iptables"}
	ipv6 = family{iptables.ProtocolIPv6, "ip6tables"}
)

// families returns those that the kernel has.
func families() []family {
	if _, err := os.Stat("/proc/sys/net/ipv6"); err != nil {
		return []family{ipv4}
	}
	return []family{ipv4, ipv6}
}

func (f family) has(addr netip.Addr) bool { return addr.IsValid() && addr.Is4() == (f == ipv4) }

func (f family) number() int {
	if f == ipv4 {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

func (f family) version() string {
	if f == ipv4 {
		return "IPv4"
	}
	return "IPv6"
}

func (f family) everywhere() netip.Prefix {
	if f == ipv4 {
		return netip.PrefixFrom(netip.IPv4Unspecified(), 0)
	}
	return netip.PrefixFrom(netip.IPv6Unspecified(), 0)
}

// lockWait is how many seconds another program may keep iptables busy.
const lockWait = 10

func (f family) install(ctx context.Context, rules ruleset) error {
	err := f.restore(ctx, rules.script)
	// In a container iptables-nft may not enlarge its socket, which takes some 500 rules.
	if err != nil && strings.Contains(err.Error(), "Message too long") {
		err = f.restore(ctx, rules.scriptInSteps)
	}
	return err
}

// restore runs two programs. go-iptables would run one for each rule, and leave
// gaps between them.
func (f family) restore(ctx context.Context, script func(saved string) string) error {
	saved, err := exec.CommandContext(ctx, f.command+"-save").Output()
	if errors.Is(err, exec.ErrNotFound) {
		return fmt.Errorf("%w: install the iptables package", err)
	} else if failure, ok := errors.AsType[*exec.ExitError](err); ok {
		return fmt.Errorf("reading the %s rules: %w: %s", f.command, err, bytes.TrimSpace(failure.Stderr))
	} else if err != nil {
		return fmt.Errorf("reading the %s rules: %w", f.command, err)
	}
	restore := exec.CommandContext(ctx, f.command+"-restore", "--noflush", fmt.Sprint("--wait=", lockWait))
	restore.Stdin = strings.NewReader(script(string(saved)))
	if out, err := restore.CombinedOutput(); err != nil {
		return fmt.Errorf("installing the %s rules: %w: %s", f.command, err, bytes.TrimSpace(out))
	}
	return nil
}

func (f family) uninstall() error {
	t, err := iptables.New(iptables.IPFamily(f.protocol), iptables.Timeout(lockWait))
	if err != nil {
		return fmt.Errorf("%w: install the iptables package", err)
	}
	var errs []error
	for _, h := range hooks {
		exists, err := t.ChainExists(h.table, h.chain())
		if err == nil && exists && h.builtIn() {
			err = t.DeleteIfExists(h.table, h.name, "-j", h.chain())
		}
		if err == nil && exists {
			err = t.ClearAndDeleteChain(h.table, h.chain())
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("removing %s from the %s table: %w", h.chain(), h.table, err))
		}
	}
	return errors.Join(errs...)
}

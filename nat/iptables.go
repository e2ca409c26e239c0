package nat

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"strings"

	"github.com/coreos/go-iptables/iptables"
)

// A hook is a built-in chain. The gateway's rules for it stand in a chain of
// their own, and the built-in one only gains a jump to that.
type hook struct{ table, name string }

var (
	rawPrerouting  = hook{"raw", "PREROUTING"}
	rawOutput      = hook{"raw", "OUTPUT"}
	natPrerouting  = hook{"nat", "PREROUTING"}
	natPostrouting = hook{"nat", "POSTROUTING"}
	filterForward  = hook{"filter", "FORWARD"}

	// Grouped by table. Both NAT hooks are needed even with no rule in them:
	// without them the kernel does not translate a flow.
	hooks = []hook{filterForward, rawPrerouting, rawOutput, natPrerouting, natPostrouting}
)

func (h hook) chain() string { return "MCPTTGW-" + h.name }

// A ruleset has the rules of each hook, as iptables takes them.
type ruleset map[hook][]string

func (r ruleset) add(h hook, words ...string) { r[h] = append(r[h], strings.Join(words, " ")) }

// String returns the input of iptables-restore, which replaces all of a table's
// chains in one step.
func (r ruleset) String() string {
	var b strings.Builder
	for i, h := range hooks {
		if i == 0 || hooks[i-1].table != h.table {
			b.WriteString("*" + h.table + "\n")
		}
		b.WriteString(":" + h.chain() + " - [0:0]\n")
		for _, rule := range r[h] {
			b.WriteString("-A " + h.chain() + " " + rule + "\n")
		}
		if i == len(hooks)-1 || hooks[i+1].table != h.table {
			b.WriteString("COMMIT\n")
		}
	}
	return b.String()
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

func (f family) has(addr netip.Addr) bool { return addr.Is4() == (f == ipv4) }

// lockWait is how many seconds another program may keep iptables busy.
const lockWait = 10

func (f family) open() (*iptables.IPTables, error) {
	t, err := iptables.New(iptables.IPFamily(f.protocol), iptables.Timeout(lockWait))
	if err != nil {
		return nil, fmt.Errorf("%w: install the iptables package", err)
	}
	return t, nil
}

func (f family) install(ctx context.Context, rules ruleset) error {
	t, err := f.open()
	if err != nil {
		return err
	}
	// go-iptables can only change one rule at a time, with gaps between.
	restore := exec.CommandContext(ctx, f.command+"-restore", "--noflush", fmt.Sprint("--wait=", lockWait))
	restore.Stdin = strings.NewReader(rules.String())
	if out, err := restore.CombinedOutput(); err != nil {
		return fmt.Errorf("installing the %s rules: %w: %s", f.command, err, bytes.TrimSpace(out))
	}
	for _, h := range hooks {
		if err := t.InsertUnique(h.table, h.name, 1, "-j", h.chain()); err != nil {
			return fmt.Errorf("hooking %s into the %s table: %w", h.chain(), h.table, err)
		}
	}
	return nil
}

func (f family) uninstall() error {
	t, err := f.open()
	if err != nil {
		return err
	}
	var errs []error
	for _, h := range hooks {
		exists, err := t.ChainExists(h.table, h.chain())
		if err == nil && exists {
			err = errors.Join(t.DeleteIfExists(h.table, h.name, "-j", h.chain()), t.ClearAndDeleteChain(h.table, h.chain()))
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("removing %s from the %s table: %w", h.chain(), h.table, err))
		}
	}
	return errors.Join(errs...)
}

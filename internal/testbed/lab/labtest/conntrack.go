package labtest

import (
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// A Tuple is one direction of a Flow, as its packets reach the gateway.
type Tuple struct{ From, To netip.AddrPort }

// A Flow is a UDP or TCP entry of the gateway's conntrack table.
type Flow struct {
	Protocol        string // "udp" or "tcp"
	Original, Reply Tuple
	Timeout         time.Duration // what is left of it
	Helper          string        // such as "sip"; empty if none is attached
}

// Uses reports whether packets of either direction are addressed to port.
func (f Flow) Uses(port uint16) bool {
	return f.Original.To.Port() == port || f.Reply.To.Port() == port
}

var (
	flowPattern   = regexp.MustCompile(`^(udp|tcp) +\d+ (\d+) `)
	tuplePattern  = regexp.MustCompile(`src=(\S+) dst=(\S+) sport=(\d+) dport=(\d+)`)
	helperPattern = regexp.MustCompile(`helper=(\S+)`)
)

// Flows returns the gateway's conntrack table of both families, as conntrack(8) lists it.
func (l *Lab) Flows() []Flow {
	l.t.Helper()
	var flows []Flow
	// Its summary, on standard error, would land in the middle of an entry.
	for line := range strings.Lines(l.Run(l.Gateway, "sh", "-c", "conntrack --dump 2>/dev/null")) {
		head := flowPattern.FindStringSubmatch(line)
		if head == nil {
			continue
		}
		seconds, err := strconv.Atoi(head[2])
		tuples := tuplePattern.FindAllStringSubmatch(line, -1)
		if err != nil || len(tuples) != 2 {
			Must(l.t, fmt.Errorf("cannot read the conntrack entry %q", line))
		}
		flow := Flow{
			Protocol: head[1], Timeout: time.Duration(seconds) * time.Second,
			Original: tuple(tuples[0]), Reply: tuple(tuples[1]),
		}
		if helper := helperPattern.FindStringSubmatch(line); helper != nil {
			flow.Helper = helper[1]
		}
		flows = append(flows, flow)
	}
	return flows
}

func tuple(match []string) Tuple {
	return Tuple{
		From: netip.MustParseAddrPort(net.JoinHostPort(match[1], match[3])),
		To:   netip.MustParseAddrPort(net.JoinHostPort(match[2], match[4])),
	}
}

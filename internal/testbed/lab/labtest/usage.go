package labtest

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// family returns the IDs of the process and of its children.
func (p *Process) family() []int {
	p.lab.t.Helper()
	pids := []int{p.PID()}
	entries, err := os.ReadDir("/proc")
	Must(p.lab.t, err)
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil && pid != p.PID() {
			if group, _ := unix.Getpgid(pid); group == p.PID() {
				pids = append(pids, pid)
			}
		}
	}
	return pids
}

// CPU returns the processor time that the process and its living children have used.
func (p *Process) CPU() (used time.Duration) {
	p.lab.t.Helper()
	for _, pid := range p.family() {
		var t unix.Timespec
		if unix.ClockGettime(int32(^pid<<3|2), &t) == nil { // the clock that clock_getcpuclockid(3) gives
			used += time.Duration(t.Nano())
		}
	}
	return used
}

// Memory returns the PSS of the process and its children, in bytes: each shared page
// is divided among all who share it. files is the part that is programs and libraries,
// which the kernel can drop and read again.
func (p *Process) Memory() (pss, files int64) {
	p.lab.t.Helper()
	for _, pid := range p.family() {
		text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/smaps_rollup", pid)) // a child may just have ended
		for name, sum := range map[string]*int64{"Pss": &pss, "Pss_File": &files} {
			_, rest, _ := strings.Cut(string(text), "\n"+name+":")
			var kB int64
			if _, err := fmt.Sscan(rest, &kB); pid == p.PID() {
				Must(p.lab.t, err)
			}
			*sum += kB << 10
		}
	}
	return pss, files
}

// HasUDPPort reports whether an IPv4 socket on the process's host is bound to port.
func (p *Process) HasUDPPort(port uint16) bool { return slices.Contains(p.UDPPorts(), port) }

// UDPPorts returns the port of each IPv4 socket on the process's host.
func (p *Process) UDPPorts() (ports []uint16) {
	p.lab.t.Helper()
	table, err := os.ReadFile(fmt.Sprintf("/proc/%d/net/udp", p.PID()))
	Must(p.lab.t, err)
	for line := range strings.Lines(string(table)) {
		var slot, addr uint32
		var port uint16
		if _, err := fmt.Sscanf(line, "%d: %x:%x", &slot, &addr, &port); err == nil {
			ports = append(ports, port)
		}
	}
	return ports
}

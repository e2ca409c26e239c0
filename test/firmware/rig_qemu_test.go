//go:build firmware

package firmware_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"
)

// The qemu profile's lines.
const (
	pttLine      = 1
	transmitLine = 2
)

// pins is the outside of the guest's GPIO chip, reached by QEMU's qtest protocol.
type pins struct {
	g       *guest
	path    string // in QEMU's object tree
	conn    net.Conn
	answers *bufio.Reader
}

func (g *guest) dial(socket string) net.Conn {
	g.t.Helper()
	conn, err := net.Dial("unix", g.dir+"/"+socket)
	g.must(err)
	g.t.Cleanup(func() { conn.Close() })
	g.must(conn.SetDeadline(time.Now().Add(bootPatience)))
	return conn
}

// qmp runs a command of QEMU's monitor.
func (g *guest) qmp(command, arguments string, result any) {
	g.t.Helper()
	conn := g.dial("qmp")
	defer conn.Close()
	_, err := fmt.Fprintf(conn, `{"execute": "qmp_capabilities"} {"execute": %q, "arguments": %s, "id": "ours"}`, command, arguments)
	g.must(err)
	var answer struct {
		ID     string
		Return json.RawMessage
	}
	for decoder := json.NewDecoder(conn); answer.ID != "ours"; {
		g.must(decoder.Decode(&answer))
	}
	g.must(json.Unmarshal(answer.Return, result))
}

func (g *guest) pins() *pins {
	g.t.Helper()
	conn := g.dial("qtest")
	return &pins{g: g, path: g.findChip(), conn: conn, answers: bufio.NewReader(conn)}
}

func (g *guest) findChip() string {
	g.t.Helper()
	const parent = "/machine/unattached"
	var children []struct{ Name, Type string }
	g.qmp("qom-list", `{"path": "`+parent+`"}`, &children)
	for _, child := range children {
		if child.Type == "child<pl061>" {
			return parent + "/" + child.Name
		}
	}
	g.t.Fatal("the machine has no PL061")
	return ""
}

func (p *pins) ask(command string) string {
	p.g.t.Helper()
	_, err := fmt.Fprintln(p.conn, command)
	p.g.must(err)
	answer, err := p.answers.ReadString('\n')
	p.g.must(err)
	value, ok := strings.CutPrefix(answer, "OK")
	if !ok {
		p.g.t.Fatalf("QEMU answered %q with %q", command, answer)
	}
	return strings.TrimSpace(value)
}

func (p *pins) drive(line, level int) {
	p.g.t.Helper()
	p.ask(fmt.Sprintf("set_irq_in %s unnamed-gpio-in %d %d", p.path, line, level))
}

// high reads the data register, whose address holds the mask of the lines to show.
func (p *pins) high(line int) bool {
	p.g.t.Helper()
	value, err := strconv.ParseUint(p.ask(fmt.Sprintf("readl %#x", 0x09030000+4<<line)), 0, 64)
	p.g.must(err)
	return value != 0
}

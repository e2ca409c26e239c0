package modem_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/godbus/dbus/v5"

	"mcpttgw/internal/lab/labtest"
)

const (
	atPort   = "abstract:modem"
	rightPIN = "73914682"
)

// An atModem is an LTE modem that speaks TS 27.007, for the real ModemManager.
type atModem struct {
	mu       sync.Mutex
	conn     net.Conn
	commands []string

	noSIM, locked bool
	attempts      int
	registration  int // <stat> of +CEREG
	cell          string
	context       string // as +CGDCONT defined it
	active        bool
}

// plugIn gives the gateway a modem, once change has prepared it.
func (r *rig) plugIn(change func(*atModem)) *atModem {
	r.t.Helper()
	m := &atModem{attempts: 3, registration: 1, cell: "01A2D001"}
	change(m)
	var listener net.Listener
	labtest.Must(r.t, r.Gateway.Do(func() (err error) {
		listener, err = net.Listen("unix", "@"+atPort)
		return err
	}))
	r.t.Cleanup(func() {
		listener.Close()
		if r.t.Failed() {
			r.t.Logf("the modem received %q", m.received(""))
		}
	})
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go m.serve(conn) // until ModemManager ends
		}
	}()
	return m
}

func asItComes(*atModem) {}

func (m *atModem) serve(conn net.Conn) {
	defer conn.Close()
	for lines := bufio.NewReader(conn); ; {
		line, err := lines.ReadString('\r')
		if err != nil {
			return
		}
		if _, command, ok := strings.Cut(strings.TrimSpace(line), "AT"); ok {
			m.mu.Lock()
			m.conn, m.commands = conn, append(m.commands, command)
			m.say(m.answer(command))
			m.mu.Unlock()
		}
	}
}

func (m *atModem) say(text string) {
	_, _ = io.WriteString(m.conn, "\r\n"+text+"\r\n") // ModemManager may have gone
}

var fixedAnswers = map[string]string{
	"+GCAP": "+GCAP: +CGSM", "I": "Emulated", "+CGMI": "Example", "+CGMM": "LTE-1", "+CGMR": "1.0", "+CGSN": imei,
	"+CIMI": "001010123456789", "+CRSM=176,12258,0,0,10": `+CRSM: 144,0,"98000121436587092143"`,
	"+WS46=?": "+WS46: (28)", "+CFUN?": "+CFUN: 1", "+CSCS=?": `+CSCS: ("IRA")`, "+CSCS?": `+CSCS: "IRA"`,
	"+CSQ": "+CSQ: 20,99", "+CESQ=?": "+CESQ: (99),(99),(255),(255),(0-34,255),(0-97,255)", "+CESQ": "+CESQ: 99,99,255,255,20,46",
	"+CGATT?": "+CGATT: 1", "+CREG?": "+CREG: 2,0", "+CGREG?": "+CGREG: 2,0",
	"+CGDCONT=?": `+CGDCONT: (1-3),"IP",,,(0),(0)` + "\r\n" + `+CGDCONT: (1-3),"IPV4V6",,,(0),(0)`,
}

func (m *atModem) answer(command string) string {
	const ok = "\r\n\r\nOK"
	name, argument, _ := strings.Cut(command, "=")
	switch {
	case m.noSIM && slices.Contains([]string{"+CPIN?", "+CIMI", "+CRSM", "+CSIM"}, name):
		return "+CME ERROR: 10"
	case fixedAnswers[command] != "":
		return fixedAnswers[command] + ok
	case name == "+CPIN?" && m.locked:
		return "+CPIN: SIM PIN" + ok
	case name == "+CPIN?":
		return "+CPIN: READY" + ok
	case name == "+CPIN" && argument != `"`+rightPIN+`"`:
		m.attempts--
		return "+CME ERROR: 16"
	case name == "+CPIN":
		m.locked, m.attempts = false, 3
	case command == `+CSIM=10,"0020000100"`: // VERIFY with no PIN
		return fmt.Sprintf(`+CSIM: 4,"63C%X"`, m.attempts) + ok
	case name == "+CEREG?":
		return "+CEREG: 2," + m.location() + ok
	case name == "+COPS?" && m.lastStartingWith("+COPS=3") == "+COPS=3,2":
		return `+COPS: 0,2,"00101",7` + ok
	case name == "+COPS?":
		return `+COPS: 0,0,"Test Network",7` + ok
	case name == "+CGDCONT":
		m.context = argument
	case name == "+CGDCONT?" && m.context != "":
		return "+CGDCONT: " + m.context + `,"",0,0` + ok
	case name == "+CGACT?" && m.active:
		return "+CGACT: 1,1" + ok
	case name == "+CGACT":
		m.active = strings.HasPrefix(argument, "1")
	case strings.HasPrefix(command, "D*99"):
		m.active = true
		return "CONNECT"
	case name == "+CGDCONT?", name == "+CGACT?":
	case argument == "?", strings.HasSuffix(name, "?"), name == "+CRSM", name == "+CSIM", name == "+C5GREG":
		return "ERROR"
	}
	return "OK"
}

func (m *atModem) location() string {
	if m.registration != 1 && m.registration != 5 {
		return fmt.Sprint(m.registration)
	}
	return fmt.Sprintf(`%d,"00A1","%s",7`, m.registration, m.cell)
}

func (m *atModem) lastStartingWith(prefix string) string {
	for _, command := range slices.Backward(m.commands) {
		if strings.HasPrefix(command, prefix) {
			return command
		}
	}
	return ""
}

// move has the modem announce another registration, or another cell.
func (m *atModem) move(registration int, cell string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.registration, m.cell = registration, cell
	m.say("+CEREG: " + m.location())
}

// received returns the commands so far that start with prefix.
func (m *atModem) received(prefix string) []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(m.commands), func(c string) bool { return !strings.HasPrefix(c, prefix) })
}

// A modemManager is the real one.
type modemManager struct {
	*labtest.Process

	rig  *rig
	root dbus.BusObject
}

// startModemManager returns once it is on the bus. It looks for no devices.
func (r *rig) startModemManager() modemManager {
	r.t.Helper()
	mm := modemManager{rig: r, root: r.dial().Object(service, rootPath)}
	mm.Process = r.Spawn(r.Gateway, exec.Command("ModemManager", "--test-session", "--test-enable", "--debug", "--log-level=INFO",
		"--no-auto-scan", "--test-no-udev", "--test-no-qrtr", "--test-no-suspend-resume"))
	labtest.Await(r.t, "ModemManager to start", func() bool { return mm.root.Call("org.freedesktop.DBus.Peer.Ping", 0).Err == nil })
	return mm
}

// probe shows it the emulated modem.
func (mm modemManager) probe() modemManager {
	mm.rig.t.Helper()
	labtest.Must(mm.rig.t, mm.root.Call(service+".Test.SetProfile", 0, "emulated", "generic", []string{atPort}).Err)
	return mm
}

func (mm modemManager) kill() {
	mm.Signal(syscall.SIGKILL)
	mm.Wait()
}

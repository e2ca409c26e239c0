// Package atmodem is an LTE modem that speaks TS 27.007, for tests with the real
// ModemManager.
package atmodem

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
)

// What every Modem has.
const (
	IMEI = "490154203237518"
	PIN  = "73914682"
)

// A Modem answers AT commands. Its fields may be set until Serve is called.
type Modem struct {
	NoSIM, Locked bool
	Attempts      int // that are left for the PIN
	Registration  int // <stat> of +CEREG

	mu       sync.Mutex
	conn     net.Conn
	commands []string
	cell     string
	context  string // as +CGDCONT defined it
	active   bool
}

// New returns one that is unlocked and registered at home.
func New() *Modem { return &Modem{Attempts: 3, Registration: 1, cell: "01A2D001"} }

// Serve makes listener the modem's AT port until the test ends. It returns at once.
func (m *Modem) Serve(t testing.TB, listener net.Listener) {
	t.Helper()
	t.Cleanup(func() {
		listener.Close()
		if t.Failed() {
			t.Logf("the modem received %q", m.Received(""))
		}
	})
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go m.serve(conn) // until the other side ends
		}
	}()
}

func (m *Modem) serve(conn net.Conn) {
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

func (m *Modem) say(text string) {
	_, _ = io.WriteString(m.conn, "\r\n"+text+"\r\n") // ModemManager may have gone
}

var fixedAnswers = map[string]string{
	"+GCAP": "+GCAP: +CGSM", "I": "Emulated", "+CGMI": "Example", "+CGMM": "LTE-1", "+CGMR": "1.0", "+CGSN": IMEI,
	"+CIMI": "001010123456789", "+CRSM=176,12258,0,0,10": `+CRSM: 144,0,"98000121436587092143"`,
	"+WS46=?": "+WS46: (28)", "+CFUN?": "+CFUN: 1", "+CSCS=?": `+CSCS: ("IRA")`, "+CSCS?": `+CSCS: "IRA"`,
	"+CSQ": "+CSQ: 20,99", "+CESQ=?": "+CESQ: (99),(99),(255),(255),(0-34,255),(0-97,255)", "+CESQ": "+CESQ: 99,99,255,255,20,46",
	"+CGATT?": "+CGATT: 1", "+CREG?": "+CREG: 2,0", "+CGREG?": "+CGREG: 2,0",
	"+CGDCONT=?": `+CGDCONT: (1-3),"IP",,,(0),(0)` + "\r\n" + `+CGDCONT: (1-3),"IPV4V6",,,(0),(0)`,
}

func (m *Modem) answer(command string) string {
	const ok = "\r\n\r\nOK"
	name, argument, _ := strings.Cut(command, "=")
	switch {
	case m.NoSIM && slices.Contains([]string{"+CPIN?", "+CIMI", "+CRSM", "+CSIM"}, name):
		return "+CME ERROR: 10"
	case fixedAnswers[command] != "":
		return fixedAnswers[command] + ok
	case name == "+CPIN?" && m.Locked:
		return "+CPIN: SIM PIN" + ok
	case name == "+CPIN?":
		return "+CPIN: READY" + ok
	case name == "+CPIN" && argument != `"`+PIN+`"`:
		m.Attempts--
		return "+CME ERROR: 16"
	case name == "+CPIN":
		m.Locked, m.Attempts = false, 3
	case command == `+CSIM=10,"0020000100"`: // VERIFY with no PIN
		return fmt.Sprintf(`+CSIM: 4,"63C%X"`, m.Attempts) + ok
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
	case command == "+GTRNDIS=?":
		return "+GTRNDIS: (0,1),(1-3)" + ok
	case name == "+GTRNDIS": // Fibocom's, which joins a context to the network port
		m.active = strings.HasPrefix(argument, "1")
	case name == "+GTRNDIS?" && m.active:
		return "+GTRNDIS: 1,1" + ok
	case name == "+GTRNDIS?":
		return "+GTRNDIS: 0" + ok
	case name == "+CGDCONT?", name == "+CGACT?":
	case argument == "?", strings.HasSuffix(name, "?"), name == "+CRSM", name == "+CSIM", name == "+C5GREG":
		return "ERROR"
	}
	return "OK"
}

func (m *Modem) location() string {
	if m.Registration != 1 && m.Registration != 5 {
		return fmt.Sprint(m.Registration)
	}
	return fmt.Sprintf(`%d,"00A1","%s",7`, m.Registration, m.cell)
}

func (m *Modem) lastStartingWith(prefix string) string {
	for _, command := range slices.Backward(m.commands) {
		if strings.HasPrefix(command, prefix) {
			return command
		}
	}
	return ""
}

// Move has the modem announce another registration, or another cell.
func (m *Modem) Move(registration int, cell string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.Registration, m.cell = registration, cell
	m.say("+CEREG: " + m.location())
}

// Received returns the commands so far that start with prefix.
func (m *Modem) Received(prefix string) []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(m.commands), func(c string) bool { return !strings.HasPrefix(c, prefix) })
}

package trace

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"mcpttgw/internal/mcptt/floor"
	"mcpttgw/internal/mcptt/mcpttinfo"
	"mcpttgw/internal/sip/mimebody"
	"mcpttgw/internal/sip/sipmsg"
)

// A Summary names a ladder.
type Summary struct {
	CallID string    `json:"call_id"`
	Title  string    `json:"title"`
	Time   time.Time `json:"time"` // when it began
}

// A Step is one rung of a ladder.
type Step struct {
	Time   time.Time `json:"time"`
	From   Party     `json:"from"`
	To     Party     `json:"to"`
	Kind   string    `json:"kind"`   // sip or floor
	Label  string    `json:"label"`  // such as INVITE, 200 OK or Floor Granted
	Detail string    `json:"detail"` // the message, less its secrets
}

// Calls lists the ladders, newest first.
func (r *Recorder) Calls() []Summary {
	r.mu.Lock()
	summaries, firsts := make([]Summary, 0, len(r.histories)), make([]message, 0, len(r.histories))
	for _, h := range r.histories {
		summaries, firsts = append(summaries, Summary{CallID: h.callID, Time: h.began}), append(firsts, h.messages[0])
	}
	r.mu.Unlock()
	for i, first := range firsts {
		summaries[i].Title = first.title()
	}
	slices.SortFunc(summaries, func(a, b Summary) int { return cmp.Or(b.Time.Compare(a.Time), cmp.Compare(a.CallID, b.CallID)) })
	return summaries
}

// Ladder returns the messages of a Call-ID in order, and whether any are kept.
func (r *Recorder) Ladder(callID string) ([]Step, bool) {
	var messages []message
	r.mu.Lock()
	if h := r.histories[callID]; h != nil {
		messages = slices.Clone(h.messages)
	}
	r.mu.Unlock()
	steps := []Step{}
	for _, m := range messages {
		steps = append(steps, m.steps()...)
	}
	return steps, messages != nil
}

// WriteText writes every ladder for a person to read, oldest first.
func (r *Recorder) WriteText(w io.Writer) error {
	out := bufio.NewWriter(w)
	for _, call := range slices.Backward(r.Calls()) {
		fmt.Fprintf(out, "===== %s (Call-ID %s)\n\n", call.Title, printable(call.CallID))
		steps, _ := r.Ladder(call.CallID)
		for _, s := range steps {
			fmt.Fprintf(out, "--- %s %s → %s: %s\n%s\n\n", s.Time.UTC().Format("2006-01-02T15:04:05.000Z"), s.From, s.To, s.Label, s.Detail)
		}
	}
	return out.Flush()
}

func (m message) steps() []Step {
	step := Step{Time: m.time, From: m.from, To: m.to, Kind: "sip"}
	if !m.floor {
		sip := m.parse()
		step.Label, step.Detail = label(sip), redactSIP(sip, m.note)
		return []Step{step}
	}
	var steps []Step
	messages, _ := floor.Parse(m.wire) // those before a fault are still worth showing
	for _, f := range messages {
		step.Kind, step.Label, step.Detail = "floor", f.Type.String(), describeFloor(f)
		steps = append(steps, step)
	}
	return steps
}

// parse returns as much as can be read.
func (m message) parse() *sipmsg.Message {
	sip, _ := sipmsg.Parse(string(m.wire), math.MaxInt32)
	return sip
}

func label(m *sipmsg.Message) string {
	if m.IsRequest() {
		return prose(m.Method)
	}
	return strings.TrimSpace(strconv.Itoa(m.Status) + " " + shorten(prose(m.Reason)))
}

func (m message) title() string {
	if m.floor {
		return "Floor control"
	}
	sip := m.parse()
	from, to := identity(sip.Get("From")), identity(sip.Get("To"))
	// In MCPTT the headers name only the server.
	if info := infoOf(sip); m.from == Core {
		from = cmp.Or(identity(info.Text(mcpttinfo.CallingUser)), from)
		to = cmp.Or(identity(info.Text(mcpttinfo.CallingGroup)), to)
	} else if sip.Method == sipmsg.INVITE || sip.Method == sipmsg.MESSAGE {
		to = cmp.Or(identity(info.Text(mcpttinfo.RequestURI)), to)
	}
	_, method := sip.CSeq()
	user, _, _ := strings.Cut(from[strings.IndexByte(from, ':')+1:], "@")
	return prose(cmp.Or(sip.Method, method)) + " " + shorten(user) + " → " + shorten(to)
}

func infoOf(m *sipmsg.Message) *mcpttinfo.Document {
	body, err := mimebody.Parse(m.Get("Content-Type"), m.Body, maxParts)
	if err != nil {
		return nil
	}
	for _, part := range body.Find(mcpttinfo.ContentType) {
		if info, err := mcpttinfo.Parse(part.Content, part.Charset, maxDepth); err == nil {
			return info
		}
	}
	return nil
}

// identity returns who an address names, or "".
func identity(address string) string {
	a, err := sipmsg.ParseAddress(address)
	if err != nil {
		return ""
	}
	return structured(a.URI.Identity())
}

func shorten(text string) string {
	const longest = 80
	if runes := []rune(text); len(runes) > longest {
		return string(runes[:longest]) + "…"
	}
	return text
}

// describeFloor leaves out key material, positions and whatever else is opaque.
func describeFloor(m floor.Message) string {
	lines := []string{m.Type.String(), fmt.Sprintf("SSRC: %#08x", m.SSRC)}
	if m.WantAck {
		lines = append(lines, "Acknowledgement wanted")
	}
	for _, field := range m.Fields {
		value := removed
		switch f := field.(type) {
		case floor.Priority, floor.Duration, floor.Permission, floor.QueueSize, floor.Sequence, floor.Source,
			floor.QueueInfo, floor.QueuePurpose, floor.QueueResult, floor.ResumeMedia, floor.AnswerState, floor.ReasonCode:
			value = fmt.Sprintf("%+v", f)
		case floor.Indicator, floor.AudioSSRC, floor.SSRCs:
			value = fmt.Sprintf("%#x", f)
		case floor.GrantedParty, floor.UserID, floor.QueuedUserID, floor.RevokeUserID, floor.GrantedUsers,
			floor.FunctionalAlias, floor.FunctionalAliases, floor.GroupIdentity, floor.InvitingUser, floor.InvitedUser:
			value = structured(fmt.Sprint(f))
		case floor.AckedType:
			value = floor.Type(f).String()
		case floor.RejectCause:
			value = strings.TrimSpace(fmt.Sprintf("%d (%s) %s", f.Cause, m.Reason(), prose(f.Text)))
		}
		lines = append(lines, strings.TrimPrefix(fmt.Sprintf("%T: ", field), "floor.")+value)
	}
	return strings.Join(lines, "\n")
}

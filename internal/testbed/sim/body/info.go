package body

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// The session types.
const (
	Prearranged   = "prearranged"
	Chat          = "chat"
	Private       = "private"
	FirstToAnswer = "first-to-answer"
	AdHoc         = "adhoc"
)

// A Flag is a boolean element, which may also be absent: "".
type Flag string

// The values of a Flag that is there.
const (
	True  Flag = "true"
	False Flag = "false"
)

// Info is an mcptt-info document (TS 24.379 F.1), in the clear. An empty field is
// an element that is absent; params and extensions give each its name.
type Info struct {
	AccessToken  string
	SessionType  string
	RequestURI   string
	CallingUser  string
	CalledParty  string
	CallingGroup string
	ClientID     string
	GatewayUsage bool // <gw-mcptt-usage>

	Emergency, Alert, ImminentPeril Flag
	Broadcast                       Flag
	OriginatedBy                    string // whose alert is cancelled
	AlertReceived                   Flag

	PartnerID, PrimaryID string // of a user who migrates
	MigrationResult      Flag
	ProfileIndex         string

	RequestType, ResponseType string // of a MESSAGE
	ReqType, RespType         string // likewise, for the values that came later
	ReleaseReason             string
	Urgency, TimeOfRequest    string // of a call-back

	Alias, CalledAlias string // the caller's functional alias, and the one it called
	ToAlias            Flag   // the called party is a functional alias

	GroupChangeOutcome, RemoteCallOutcome             string
	AffiliationRequired, NotifyRemoteUser, RemoteCall Flag

	RemotePriority, RemoteCommencement string // that a remotely initiated call is to have

	Transfer, TransferAnnounced Flag
	TransferOutcome, Replaces   string

	Forwarding                          Flag
	ForwardingReason, ForwardingOutcome string
	ForwardingSequence                  string
	ForwardedBy, ForwardedByAlias       string
	ForwardingTarget, OriginalTarget    string
	TargetIsAlias                       Flag
	History                             *History // nil if there is neither list

	Criteria, PreconfiguredGroup string // of an ad hoc group
}

// History is how a private call has been forwarded so far (11.1.9).
type History struct{ Immediate, Other []Forwarded }

// Forwarded is an entry of a History.
type Forwarded struct {
	URI           string
	Sequence      int
	By, ByAlias   string
	Target        string
	TargetIsAlias Flag
}

// The wrappers of the schema's contentType.
const (
	bare      = ""
	asURI     = "mcpttURI"
	asString  = "mcpttString"
	asBoolean = "mcpttBoolean"
	asByte    = "mcpttUnsignedByte"
)

// A field ties an element to the text or the flag that holds its value.
type field struct {
	name, wrapper string
	text          *string
	flag          *Flag
}

func text(name, wrapper string, value *string) field { return field{name, wrapper, value, nil} }
func flag(name, wrapper string, value *Flag) field   { return field{name, wrapper, nil, value} }

// params are the children of <mcptt-Params>, in the schema's order.
func (i *Info) params() []field {
	return []field{
		text("mcptt-access-token", asString, &i.AccessToken),
		text("session-type", bare, &i.SessionType),
		text("mcptt-request-uri", asURI, &i.RequestURI),
		text("mcptt-calling-user-id", asURI, &i.CallingUser),
		text("mcptt-called-party-id", asURI, &i.CalledParty),
		text("mcptt-calling-group-id", asURI, &i.CallingGroup),
		flag("emergency-ind", asBoolean, &i.Emergency),
		flag("alert-ind", asBoolean, &i.Alert),
		flag("imminentperil-ind", asBoolean, &i.ImminentPeril),
		flag("broadcast-ind", bare, &i.Broadcast),
		text("originated-by", asURI, &i.OriginatedBy),
		text("mcptt-client-id", asString, &i.ClientID),
		flag("alert-ind-rcvd", asBoolean, &i.AlertReceived),
		text("partner-mcptt-id", asURI, &i.PartnerID),
		flag("migration-auth-result", asBoolean, &i.MigrationResult),
	}
}

// extensions are the children of <anyExt>.
func (i *Info) extensions() []field {
	return []field{
		text("request-type", bare, &i.RequestType),
		text("response-type", bare, &i.ResponseType),
		text("req-type", asString, &i.ReqType),
		text("resp-type", asString, &i.RespType),
		text("release-reason", bare, &i.ReleaseReason),
		text("urgency-ind", bare, &i.Urgency),
		text("time-of-request", bare, &i.TimeOfRequest),
		text("functional-alias-URI", asURI, &i.Alias),
		text("called-functional-alias-URI", asURI, &i.CalledAlias),
		flag("call-to-functional-alias-ind", bare, &i.ToAlias),
		text("selected-group-change-outcome", bare, &i.GroupChangeOutcome),
		text("remotely-initiated-call-outcome", bare, &i.RemoteCallOutcome),
		flag("affiliation-required", bare, &i.AffiliationRequired),
		flag("notify-remote-user", bare, &i.NotifyRemoteUser),
		flag("remotely-initiated-call-request-ind", asBoolean, &i.RemoteCall),
		text("ric-app-level-priority", bare, &i.RemotePriority),
		text("ric-commencement-mode", bare, &i.RemoteCommencement),
		flag("call-transfer-ind", bare, &i.Transfer),
		flag("transfer-announced-ind", bare, &i.TransferAnnounced),
		text("transfer-call-outcome", bare, &i.TransferOutcome),
		text("replaces-header-value", bare, &i.Replaces),
		flag("call-forwarding-ind", bare, &i.Forwarding),
		text("forwarding-reason", bare, &i.ForwardingReason),
		text("forwarding-call-outcome", bare, &i.ForwardingOutcome),
		text("forwarding-sequence-number", bare, &i.ForwardingSequence),
		text("forwarded-by-mcptt-id", bare, &i.ForwardedBy),
		text("forwarded-by-functional-alias", bare, &i.ForwardedByAlias),
		text("forwarding-target-id", bare, &i.ForwardingTarget),
		text("forwarding-target-orig-id", bare, &i.OriginalTarget),
		flag("forwarding-target-is-functional-alias", bare, &i.TargetIsAlias),
		text("call-participants-criterias", bare, &i.Criteria), //nolint:misspell // as the schema has it
		text("preconfigured-group-id", bare, &i.PreconfiguredGroup),
		text("selected-user-profile-index", asByte, &i.ProfileIndex),
		text("primary-mcptt-id", asURI, &i.PrimaryID),
	}
}

func (f *Forwarded) extensions(sequence *string) []field {
	return []field{
		text("forwarding-sequence-number", bare, sequence),
		text("forwarded-by-mcptt-id", bare, &f.By),
		text("forwarded-by-functional-alias", bare, &f.ByAlias),
		text("forwarding-target-id", bare, &f.Target),
		flag("forwarding-target-is-functional-alias", bare, &f.TargetIsAlias),
	}
}

const immediateList, otherList = "forwarding-immediate-list", "forwarding-other-list"

// Part returns the document.
func (i Info) Part() Part {
	params, extensions := write(i.params()), write(i.extensions())
	if i.GatewayUsage {
		params += within("gw-mcptt-usage", "true")
	}
	if i.History != nil {
		extensions += within(immediateList, writeEntries(i.History.Immediate)) + within(otherList, writeEntries(i.History.Other))
	}
	return Part{InfoType, []byte(xml.Header + `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` +
		params + within("anyExt", extensions) + "</mcptt-Params></mcpttinfo>")}
}

func write(fields []field) string {
	var b strings.Builder
	for _, f := range fields {
		value := escape(*cmp.Or(f.text, (*string)(f.flag)))
		if value == "" || f.wrapper == bare {
			b.WriteString(within(f.name, value))
		} else {
			fmt.Fprintf(&b, `<%s type="Normal">%s</%[1]s>`, f.name, within(f.wrapper, value))
		}
	}
	return b.String()
}

func writeEntries(entries []Forwarded) string {
	var b strings.Builder
	for _, e := range entries {
		b.WriteString(within("entry", "<uri-entry>"+escape(e.URI)+"</uri-entry>"+
			within("anyExt", write(e.extensions(new(strconv.Itoa(e.Sequence)))))))
	}
	return b.String()
}

// Info reads the body's mcptt-info document.
func (p Parts) Info() (Info, error) {
	root, err := decodeTree(p, InfoType, "mcpttinfo")
	if err != nil {
		return Info{}, err
	}
	var info Info
	params := root.child("mcptt-Params")
	marks := params.all("gw-mcptt-usage")
	if len(marks) > 1 {
		return Info{}, fmt.Errorf("reading %s: <gw-mcptt-usage> is there %d times", InfoType, len(marks))
	}
	info.GatewayUsage = params.child("gw-mcptt-usage").flag() == True
	params.read(info.params())

	// The prose puts an extension now in one <anyExt>, now in the other, now in neither.
	extensions := element{Children: slices.Concat(params.child("anyExt").Children, root.child("anyExt").Children, params.Children)}
	extensions.read(info.extensions())
	info.RequestType = cmp.Or(respelled[info.RequestType], info.RequestType)
	info.ResponseType = cmp.Or(respelled[info.ResponseType], info.ResponseType)
	immediate, other := readEntries(extensions.child(immediateList)), readEntries(extensions.child(otherList))
	if immediate != nil || other != nil {
		info.History = &History{immediate, other}
	}
	return info, nil
}

func (e element) read(fields []field) {
	for _, f := range fields {
		if f.flag != nil {
			*f.flag = e.child(f.name).flag()
		} else {
			*f.text = e.child(f.name).value()
		}
	}
}

func readEntries(list element) (entries []Forwarded) {
	for _, e := range list.all("entry") {
		entry, sequence := Forwarded{URI: e.child("uri-entry").value()}, ""
		e.child("anyExt").read(entry.extensions(&sequence))
		entry.Sequence, _ = strconv.Atoi(sequence) // one without a number sorts first
		entries = append(entries, entry)
	}
	return entries
}

// value returns what is in one of the schema's wrappers, or in none.
func (e element) value() string {
	return strings.TrimSpace(cmp.Or(e.child(asURI).Text, e.child(asString).Text, e.child(asBoolean).Text, e.child(asByte).Text, e.Text))
}

func (e element) flag() Flag {
	return map[string]Flag{"true": True, "1": True, "false": False, "0": False}[e.value()]
}

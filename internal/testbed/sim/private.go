package sim

import (
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"mcpttgw/internal/testbed/sim/agent"
	"mcpttgw/internal/testbed/sim/body"
)

// A CallProfile is what a user's profile says of its calls. The zero value allows
// everything, and so does an empty list. Users and functional aliases go by their names.
type CallProfile struct {
	NoController    bool // no controlling function serves its private calls
	NoPrivateCalls  bool
	NoAutomatic     bool // commencement
	NoManual        bool
	NoForcing       bool
	NoFirstToAnswer bool
	NoEmergency     bool // in a private or an ad hoc group call
	NoAdHoc         bool
	MayCall         []string
	AliasMayCall    map[string][]string // for each of its aliases, the aliases that it may call

	NotCallable     bool
	CallableBy      []string
	AliasCallableBy map[string][]string
	AnswersManually bool // if the caller asks for neither mode

	Forward Forwarding
}

func allows(names []string, id string) bool {
	return len(names) == 0 || slices.Contains(names, agent.NameIn(id))
}

func forbidden(warning string) *agent.StatusError { return refusal(sip.StatusForbidden, warning) }

func noCalledParty() *agent.StatusError { return forbidden("145 unable to determine called party") }

func (c *call) private() bool {
	return c.info.SessionType == body.Private || c.info.SessionType == body.FirstToAnswer
}

// privateCall starts a private or a first-to-answer call (TS 24.379 11.1.1.4.2).
func (s *System) privateCall(req callRequest) *agent.StatusError {
	if strings.HasPrefix(req.Recipient.User, sessionPrefix) {
		return refusal(sip.StatusNotFound, "a private call cannot be rejoined")
	}
	if why := req.checkCaller(); why != nil {
		return why
	}
	if why := s.checkTransient(&req); why != nil {
		return why
	}
	if req.info.SessionType == body.FirstToAnswer {
		return s.callFirstToAnswer(req)
	}
	if req.info.ToAlias == body.True {
		return s.redirectToHolder(req)
	}
	callee := s.userWithID(req.listed[0])
	if callee == nil {
		return refusal(sip.StatusNotFound, "the called user is unknown")
	}
	if s.forwardAtOnce(req, callee) {
		return nil
	}
	if why := s.checkCallee(req, callee); why != nil {
		return why
	}
	mode := agent.Header{Name: "Answer-Mode", Value: "Auto"}
	switch {
	case req.privAnswerMode == "auto":
		mode.Name = "Priv-Answer-Mode"
	case req.answerMode == "manual", req.answerMode == "" && callee.AnswersManually:
		mode.Value = "Manual"
	}
	c, why := s.callUsers(req, &group{Group: Group{Name: req.caller.Name + "+" + callee.Name}}, []*subscriber{callee}, mode)
	if why == nil {
		s.forwardIfUnanswered(req, c.participants[callee.id])
	}
	return why
}

// checkCaller follows 11.1.1.3.1.1, steps 7 to 13 and 18.
func (req callRequest) checkCaller() *agent.StatusError {
	u, private, toAlias := req.caller, req.info.SessionType == body.Private, req.info.ToAlias == body.True
	mayCallAny := toAlias || req.redirected() || slices.ContainsFunc(req.listed, func(id string) bool { return allows(u.MayCall, id) })
	switch {
	case u.NoController:
		return refusal(sip.StatusNotFound, "142 unable to determine the controlling function")
	case len(req.listed) == 0, private && len(req.listed) > 1:
		return noCalledParty()
	case u.NoPrivateCalls:
		return forbidden("107 user not authorised to make private calls")
	// The clauses on REFER spell it "Automatic".
	case private && strings.HasPrefix(req.answerMode, "auto") && u.NoAutomatic:
		return forbidden("125 user not authorised to make private call with automatic commencement")
	case private && req.answerMode == "manual" && u.NoManual:
		return forbidden("126 user not authorised to make private call with manual commencement")
	case private && req.info.Transfer == body.True && u.transferredTo != req.listed[0]:
		return forbidden("170 user not authorised to make a private call transfer request")
	case private && req.info.Forwarding == body.True && u.forwardedTo != req.listed[0]:
		return forbidden("173 user not authorised to make a private call forwarding request")
	case private && !mayCallAny:
		return forbidden("144 user not authorised to call this particular user")
	case !private && u.NoFirstToAnswer:
		return forbidden("156 user not authorised to originate a first-to-answer call")
	case !private && !mayCallAny:
		return forbidden("153 user not authorised to call any of the users requested in the first-to-answer call")
	case toAlias && !allows(u.AliasMayCall[agent.NameIn(req.info.Alias)], req.listed[0]):
		return forbidden("171 functional alias not allowed to call this particular functional alias")
	case private && req.privAnswerMode == "auto" && u.NoForcing:
		return forbidden("143 not authorised to force auto answer")
	}
	return nil
}

// redirected reports whether another user has chosen whom a private call is to.
func (req callRequest) redirected() bool {
	return req.info.SessionType == body.Private && (req.info.Transfer == body.True || req.info.Forwarding == body.True)
}

// checkCallee follows 11.1.1.3.2, steps 7 to 10.
func (s *System) checkCallee(req callRequest, u *subscriber) *agent.StatusError {
	switch {
	case !s.reachable(u):
		return refusal(sip.StatusNotFound, "the called user is not authorised")
	case u == req.caller:
		return refusal(sip.StatusBusyHere, "the called user is the caller")
	case !req.redirected() && u.NotCallable:
		return forbidden("127 user not authorised to be called in private call")
	case !req.redirected() && req.info.SessionType == body.Private && !allows(u.CallableBy, req.caller.id):
		return forbidden("159 user not authorised to be called by this originating user")
	case req.info.Alias != "" && !allows(u.AliasCallableBy[agent.NameIn(req.info.CalledAlias)], req.info.Alias):
		return forbidden("172 functional alias not allowed to be called from this functional alias")
	}
	return nil
}

// redirectToHolder tells the caller whom to call for a functional alias (11.1.1.4.2 step 8a).
func (s *System) redirectToHolder(req callRequest) *agent.StatusError {
	holder := s.holderFor(req.caller, req.listed[0])
	if holder == nil {
		return noCalledParty()
	}
	return &agent.StatusError{
		Status: statusMultipleChoices, Headers: []agent.Header{s.contact(PSIUser, req.Hop(), "")},
		Parts: body.Parts{body.Info{RequestURI: holder.id}.Part()},
	}
}

const statusMultipleChoices = 300

// holderFor chooses among those who have a functional alias: the first but the caller.
func (s *System) holderFor(caller *subscriber, alias string) *subscriber {
	for _, u := range s.holdersOf(alias) {
		if u != caller {
			return u
		}
	}
	return nil
}

func (s *System) callFirstToAnswer(req callRequest) *agent.StatusError {
	users := s.usersWithIDs(slices.DeleteFunc(slices.Clone(req.listed), func(id string) bool { return !allows(req.caller.MayCall, id) }))
	if req.info.ToAlias == body.True {
		req.info.CalledAlias, users = req.listed[0], slices.Clone(s.holdersOf(req.listed[0]))
	}
	why := noCalledParty()
	users = slices.DeleteFunc(users, func(u *subscriber) bool {
		refused := s.checkCallee(req, u)
		if refused != nil {
			why = refused
		}
		return refused != nil
	})
	if len(users) > 0 {
		_, why = s.callUsers(req, &group{Group: Group{Name: req.caller.Name + "+first"}}, users, agent.Header{Name: "Priv-Answer-Mode", Value: "Manual"})
	}
	return why
}

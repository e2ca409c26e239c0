package verbs

var redirections = []Verb{
	{"call forward", "USER", "send the private call that is ringing on to another user"},
	{"call forward-alias", "ALIAS", "send it on to whoever has a functional alias"},
	{"call transfer", "USER", "hand the private call over to another user"},
	{"call transfer-alias", "ALIAS", "hand it over to whoever has a functional alias"},
	{"call announce", "USER", "call a user to announce a transfer, which call transfer completes"},
	{"call ask-back", "USER [URGENCY]", "ask a user to call back: low, normal or high"},
	{"call cancel-back", "USER", "withdraw that request"},
	{"call back", "[USER]", "call back a user who asked for it, or the most urgent one"},
}

package verbs

var remoteControl = []Verb{
	{"call remote-select", "USER GROUP", "change the group that another user has selected"},
	{"call remote-group", "USER [GROUP]", "have another user's radio call a group"},
	{"call remote-private", "USER [PEER]", "have another user's radio call a user, or this gateway"},
}

package verbs

var aliases = []Verb{
	{"call activate", "ALIAS", "activate a functional alias"},
	{"call take-over", "ALIAS", "activate a functional alias, even if another user has it"},
	{"call deactivate", "ALIAS", "deactivate a functional alias"},
	{"call as", "[ALIAS]", "call and alert as a functional alias, or as none"},
}

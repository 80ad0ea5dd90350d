package main

const encryptedDir = "internal/packetio/encrypted"

func encryptionMutant(name, file, old, new, test string) mutant {
	return mutant{"encryption", name, encryptedDir + "/" + file, old, new, check{dir: encryptedDir, test: test}}
}

var encryptionMutants = []mutant{
	encryptionMutant("a plain packet is taken", "receiver.go", "if !e.optional {", "if false {", "TestNothingPassesWithoutAValidKey"),
	encryptionMutant("a revoked key is taken", "answering.go", "keys.Revokes(theirs.holder)", "false", "TestNothingPassesWithoutAValidKey"),
	encryptionMutant("a handshake is not authenticated", "answering.go", "!h.authentic(&shared)", "false", "TestAnyChangedBitSpoilsAPacket"),
	encryptionMutant("a client opens a channel from a member's address", "answering.go",
		"return !e.members.IsMember(from) &&", "return", "TestAClientCannotSpeakFromAMembersAddress"),
	encryptionMutant("a channel is used from another address", "receiver.go",
		" || c.peer.addr != in.Addr", "", "TestAClientCannotSpeakFromAMembersAddress"),
	encryptionMutant("one member passes for another", "answering.go", "theirs.from == from &&", "", "TestAMembersHandshakeCannotBeRedirected"),
	encryptionMutant("a client proposes a replica's values", "receiver.go",
		"!wire.ClientMaySend(message)", "wire.ClientMaySend(nil)", "TestAClientCannotSendWhatOnlyMembersDo"),
	encryptionMutant("the shared key alone gives a channel", "channel.go",
		"sha256.New, exchanged,", "sha256.New, shared[:],", "TestACopyOfAClientsKeyCannotPoseAsAMember"),
	encryptionMutant("a number is taken twice", "channel.go", "in.window.take(number)", "", "TestAReplayedConversationGivesNothing"),
	encryptionMutant("a cookie is taken twice", "answering.go", "e.peers.redeemed(from, made) ||", "", "TestAReplayedConversationGivesNothing"),
	encryptionMutant("a cookie outlives a restart", "endpoint.go",
		"cookieKey: packetkeys.RandomKey()", "cookieKey: packetkeys.Key{}", "TestAReplayedConversationGivesNothing"),
	encryptionMutant("the nonce depends on the number alone", "cipher.go",
		"nil, data[:end])", "nil, data[:headerSize])", "TestAResumedSnapshotRepeatsNoNonceAndIsHeardAgain"),
}

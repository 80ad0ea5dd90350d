package encrypted

type event uint8

const (
	decrypted event = iota
	plainReceived
	plainSent
	messagesSplit
	channelsOpened
	clientsEvicted
	promptsTaken
	handshakeTaken
	dropPlain
	dropMalformed
	dropForged
	dropReplayed
	dropUnknownChannel
	dropUnknownKey
	dropRevoked
	dropImpostor
	dropStaleHandshake
	dropNoChannel
)

var eventNames = []string{
	decrypted:          "packets_decrypted",
	plainReceived:      "plain_packets_received",
	plainSent:          "plain_packets_sent",
	messagesSplit:      "messages_split",
	channelsOpened:     "channels_opened",
	clientsEvicted:     "channels_evicted",
	promptsTaken:       "prompts_received",
	handshakeTaken:     "handshake_packets",
	dropPlain:          "drop_not_encrypted",
	dropMalformed:      "drop_malformed",
	dropForged:         "drop_forged",
	dropReplayed:       "drop_replayed",
	dropUnknownChannel: "drop_unknown_channel",
	dropUnknownKey:     "drop_unknown_key",
	dropRevoked:        "drop_revoked",
	dropImpostor:       "drop_impostor",
	dropStaleHandshake: "drop_stale_handshake",
	dropNoChannel:      "drop_no_channel",
}

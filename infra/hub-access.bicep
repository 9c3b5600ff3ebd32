// Makes the app's consumer groups. The app may read the hubs that it is given, and nothing else in their namespace.
param namespaceName string
param hubNames array
@description('Consumer groups, each as hub/group.')
param groupPaths array
param appId string
param developerId string

var dataReceiver = 'a638d3c7-ab3a-418d-83e6-5f17a39d4fde'
var dataSender = '2b629674-e913-4c01-ae53-ef4638d8f975'
var developerRoles = empty(developerId) ? [] : [dataReceiver, dataSender]

resource hubNamespace 'Microsoft.EventHub/namespaces@2024-01-01' existing = {
  name: namespaceName
}

resource hubs 'Microsoft.EventHub/namespaces/eventhubs@2024-01-01' existing = [for name in hubNames: {
  parent: hubNamespace
  name: name
}]

resource groups 'Microsoft.EventHub/namespaces/eventhubs/consumergroups@2024-01-01' = [for path in groupPaths: {
  name: '${namespaceName}/${split(path, '/')[0]}/${split(path, '/')[1]}'
}]

resource appOnHubs 'Microsoft.Authorization/roleAssignments@2022-04-01' = [for (name, index) in hubNames: {
  name: guid(hubNamespace.id, name, appId, dataReceiver)
  scope: hubs[index]
  properties: {
    principalId: appId
    principalType: 'ServicePrincipal'
    roleDefinitionId: subscriptionResourceId('Microsoft.Authorization/roleDefinitions', dataReceiver)
  }
}]

resource developerOnHubs 'Microsoft.Authorization/roleAssignments@2022-04-01' = [for role in developerRoles: {
  name: guid(hubNamespace.id, developerId, role)
  scope: hubNamespace
  properties: {
    principalId: developerId
    roleDefinitionId: subscriptionResourceId('Microsoft.Authorization/roleDefinitions', role)
  }
}]
